"""What a model of days answers besides the questions at sites."""
