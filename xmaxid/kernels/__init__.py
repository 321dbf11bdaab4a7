"""Compiled loops. Only this package imports numba."""
