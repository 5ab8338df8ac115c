"""Finding and choosing runs in a data set."""
