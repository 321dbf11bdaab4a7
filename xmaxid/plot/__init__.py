"""Figures. Importing this package imports matplotlib."""
