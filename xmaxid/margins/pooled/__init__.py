"""Pooled margins: the smooth engine, with its formulas and smoothness chosen for unseen years, at any size."""
