"""The model Dataset: its format, its seal, and how it is read."""
