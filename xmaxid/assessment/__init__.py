"""How far a model can be trusted: checks, comparisons and the bootstrap."""
