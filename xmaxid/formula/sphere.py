"""Splines on the sphere (Wahba 1981, SIAM J. Sci. Stat. Comput. 2, 5-16), for networks that go round the globe.

They have no seam at any longitude and no singular pole. Close up they bend like a thin plate.
"""

from collections.abc import Mapping

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.formula import radial
from xmaxid.formula.sample import Sample
from xmaxid.formula.terms import Term

_WIDEST_FLAT_MAP = 180.0  # Across more degrees of longitude, the short way between two places leaves the map.


def suits(sample: Sample) -> bool:
    """Whether the sample is longitudes and latitudes that no flat map holds."""
    return "lon" in sample.axes and bool(np.ptp(sample.points[:, sample.axes.index("lon")]) > _WIDEST_FLAT_MAP)


def different_places(sample: Sample) -> Floats:
    """Their unit vectors. A pole is one place, at whatever longitude."""
    return np.unique(_directions(sample.points, np.array([sample.axes.index("lon")])).round(12), axis=0)


def build(term: Term, sample: Sample) -> dict[str, Floats]:
    """The smoothest bends. All are penalised, since only a constant is flat on a sphere."""
    longitude, places = np.array([float(sample.axes.index("lon"))]), different_places(sample)
    size = radial.basis_size(term, len(places))
    knots = radial.spread_out(places, size)
    bends, roughness = radial.smoothest_bends(_kernel, knots, np.ones((len(knots), 1)), size)
    arrays = {"longitude_axis": longitude, "knots": knots, "bends": bends, "means": np.zeros(size - 1)}
    return arrays | {"means": sample.weights @ columns(arrays, sample.points), "penalties": roughness[None]}


def columns(arrays: Mapping[str, Floats], points: Floats) -> Floats:
    """The bends, centred on the data."""
    directions = _directions(points, arrays["longitude_axis"])
    result = np.empty((len(points), len(arrays["means"])))
    radial.evaluate(_kernel, arrays["knots"], arrays["bends"], directions, arrays["means"], out=result)
    return result


def _directions(points: Floats, longitude_axis: Floats) -> Floats:
    """Unit vectors from the Earth's centre."""
    lon, lat = np.radians(points.T[::-1] if longitude_axis[0] else points.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _kernel(squared_chord: Floats) -> Floats:
    """The integral over h from 0 to 1 of (1 - h)² / √(1 - 2 h cos(angle) + h²), less 1/2."""
    w = squared_chord / 4
    root = np.sqrt(w)
    return w * (np.log1p(1 / (root + 1e-300)) * (6 * w - 2) - 6 * root + 3)
