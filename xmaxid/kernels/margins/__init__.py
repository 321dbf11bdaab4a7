"""Compiled likelihoods, fits and profiles of the margins, for any family of distributions."""
