"""Formulas, from text to design matrices."""
