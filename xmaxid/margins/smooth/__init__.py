"""Smooth margins: one additive GEV model for all sites."""
