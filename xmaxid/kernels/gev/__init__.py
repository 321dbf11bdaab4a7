"""Compiled GEV likelihoods, fits and profiles."""
