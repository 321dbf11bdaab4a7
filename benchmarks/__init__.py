"""Speed, memory and coverage. `python -m benchmarks` runs them."""
