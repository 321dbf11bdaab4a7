"""The "where and when" of a question, as matrices."""
