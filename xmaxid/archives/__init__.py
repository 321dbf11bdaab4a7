"""Readers of climate archives, and block maxima."""
