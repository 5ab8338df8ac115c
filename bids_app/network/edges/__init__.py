"""Weights inside a layer, and between layers."""
