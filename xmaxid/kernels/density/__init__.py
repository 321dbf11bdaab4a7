"""Compiled pair densities, and their sums."""
