"""Maps of the study region."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

import xmaxid
from paper.application import maxima


def elevation() -> xr.DataArray:
    """In metres, and NaN over the sea."""
    return xmaxid.catalog.load("elevation").sortby("lat").sel(lon=slice(-2, 30), lat=slice(39, 51.5))


def draw_map(ax: Axes, field: xr.DataArray, title: str, label: str, colours: str = "viridis") -> None:
    """A field on the grid of `elevation`, with the stations in red."""
    mesh = ax.pcolormesh(field["lon"], field["lat"], field.transpose("lat", "lon"), cmap=colours)
    ax.figure.colorbar(mesh, ax=ax, label=label, shrink=0.8)
    ax.scatter(maxima()["lon"], maxima()["lat"], s=22, color="red", edgecolor="white", linewidth=0.6)
    ax.set(title=title, xlabel="Longitude (°E)", ylabel="Latitude (°N)", aspect=1 / np.cos(np.radians(45)))
