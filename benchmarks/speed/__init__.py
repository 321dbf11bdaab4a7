"""The table of speed: every public method, figure and command, on inputs of each layout and size."""

from benchmarks.speed.table import run

__all__ = ["run"]
