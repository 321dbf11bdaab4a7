"""What a place takes from the sites around it, if it is to change smoothly from place to place."""

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Floats
from xmaxid.geometry.sites import Sites

_LENDERS = 8  # A ring of sites round a place.


def borrowed(values: Floats, sites: Sites, places: Sites) -> Floats:
    """From values [any, site, any], as [any, place, any], by inverse squared distances to the nearest sites.

    A site's weight fades to nothing as it is left behind (Shepard's local rule), so the result has no seams.
    """
    ranks = np.arange(min(_LENDERS, len(sites)) + 1) + 1
    distances, near = KDTree(sites.cartesian()).query(places.cartesian(), ranks)
    inverse = 1 / np.maximum(distances, np.finfo(np.float32).tiny)
    weights = np.maximum(inverse[:, :-1] - inverse[:, -1:], 1e-9 * inverse[:, :-1]) ** 2  # Ties share alike.
    weights /= weights.sum(axis=1, keepdims=True)
    lenders = zip(weights.T, near[:, :-1].T, strict=True)
    return np.asarray(sum(weight[:, None] * values[:, site] for weight, site in lenders))
