"""Spatial dependence on arrays: families, their fit and their simulation."""
