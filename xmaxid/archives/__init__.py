"""Readers of climate archives."""
