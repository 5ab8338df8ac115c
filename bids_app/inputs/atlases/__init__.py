"""Atlases, their labels and their modules."""
