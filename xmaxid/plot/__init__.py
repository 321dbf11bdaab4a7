"""Figures. Most are methods of `model.maxid.plot`. Importing this package does not import matplotlib."""

from xmaxid.plot.ranking import compare

__all__ = ["compare"]
