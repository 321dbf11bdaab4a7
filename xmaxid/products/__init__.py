"""What a model answers: levels, ranges, fields and events."""
