"""Drawing: each function returns a picture."""
