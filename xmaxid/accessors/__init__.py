"""What users touch: `.maxid` on data, on a model and on a tree of models."""
