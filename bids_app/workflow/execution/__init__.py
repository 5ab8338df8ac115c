"""Where tasks run, and how many at once."""
