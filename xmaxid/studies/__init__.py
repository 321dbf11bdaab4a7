"""Several models together."""
