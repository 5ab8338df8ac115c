"""The analysis of one run: arrays in, tables out."""
