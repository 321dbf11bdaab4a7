"""What a model found, in words: for the notebook, the command line and the report."""
