"""The error of a region's new places that no fitted site shows. Places in one gap between the gauges share it."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from xmaxid.arrays import Floats
from xmaxid.geometry.sites import Sites
from xmaxid.model.model import Model
from xmaxid.products.events.region import Region
from xmaxid.resampling.margin_draws import MarginDraws, Shifted, fixed_normals, unseen_spreads

_MOST_LEADERS = 500  # New places with errors of their own. Any more take those of the nearest.


def with_new_places(model: Model, margins: MarginDraws, region: Region) -> list[Shifted] | None:
    """The draws of the margins, with each new place's own effect too. None if no place is new."""
    climate = {name: matrix[:1] for name, matrix in region.climates.items()}
    if not margins.drawn or (spreads := unseen_spreads(margins.fitted, [climate], margins.site)) is None:
        return None
    new, gauges = np.flatnonzero(margins.site[0] < 0), model.sites.take(np.flatnonzero(model.usable))
    normals = np.zeros((len(margins.drawn), margins.site.size, 3))
    normals[:, new] = shared_over_gaps(len(normals), region.sites.take(new), gauges)
    return [Shifted(own, np.vecdot(spreads[0], z[:, None])) for own, z in zip(margins.drawn, normals, strict=True)]


def shared_over_gaps(count: int, places: Sites, gauges: Sites) -> Floats:
    """Fixed standard normal values [count, place, 3].

    What a gauge does not tell of the land beside it grows with the distance, as a random walk does. Two places that lie
    d from the gauges and h from each other then have the correlation 1 - h / 2d, which goes on as exp(-h / 2d).
    """
    points = places.cartesian()
    gap = KDTree(gauges.cartesian()).query(points)[0].mean()
    leaders = points[places.sample(np.arange(len(places)), _MOST_LEADERS)]
    sizes, axes = np.linalg.eigh(np.exp(-cdist(leaders, leaders) / max(2 * gap, np.finfo(np.float32).tiny)))
    root = (axes * np.sqrt(sizes.clip(0))) @ axes.T
    # Each place takes the draws in an order of its own. NumPy guarantees the raw bits, unlike a Generator's values.
    orders = np.random.PCG64(0).random_raw((count, len(leaders))).argsort(axis=0)
    return np.asarray((root @ fixed_normals(count, 3)[orders])[:, KDTree(leaders).query(points)[1]])
