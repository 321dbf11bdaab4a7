"""The vector types and functions that kernels are written with."""
