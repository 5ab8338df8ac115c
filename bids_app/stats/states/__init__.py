"""Brain states: recurring patterns, and each run's way through them."""
