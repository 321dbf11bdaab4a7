"""The quadrature and the tables behind the families' densities."""
