"""Checks of one model."""
