"""Labelled data to matrices and back; the model Dataset and its format."""
