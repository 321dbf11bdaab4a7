"""Fit a dependence model to scores, and say how certain the fit is."""
