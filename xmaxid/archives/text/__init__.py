"""Readers of text files: tables, and the formats of station archives."""
