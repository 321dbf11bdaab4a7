"""Positions, distances and the choice of pairs."""
