"""The distribution at each site, on arrays."""
