"""Spatial climate extremes for xarray."""

from xmaxid.errors import FitWarning, InputError
from xmaxid.version import __version__

__all__ = ["FitWarning", "InputError", "__version__"]
