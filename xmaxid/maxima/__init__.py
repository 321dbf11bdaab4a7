"""Block maxima of daily or finer data."""
