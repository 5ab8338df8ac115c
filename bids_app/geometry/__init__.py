"""What stands between the rows of a run and the brain. Only `files` knows which kinds there are."""
