"""The errors of a model, from its fit or from a bootstrap, and the bounds that they give."""
