"""Compiled draws of fields."""
