"""Draw fields of scores from a dependence model."""
