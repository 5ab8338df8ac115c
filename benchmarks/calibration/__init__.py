"""Error rates and power, by topic. benchmarks.validation runs them."""
