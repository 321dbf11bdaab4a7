"""Figures. Most are methods of `model.maxid.plot`. Importing this package does not import matplotlib."""

from xmaxid.plot.projection_curves import projection
from xmaxid.plot.ranking import compare
from xmaxid.plot.synthesis_bars import synthesis

__all__ = ["compare", "projection", "synthesis"]
