"""Sites whose spread is nothing like their neighbours', such as a desert cell among wet ones.

One such site would bend the surfaces for all around it, and get a poor fit itself. So it stays out of their sample, and
its own effects are only lightly held.
"""

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.form import Form
from xmaxid.margins.screening import site_quantile
from xmaxid.parallel.chunked import Values, observed

_NEIGHBOURS = 8  # Those around a cell. Their median ignores up to three more unlike ones.
_SITES_A_SEARCH = 100_000  # It only limits the memory.
_LEAST_RATIO = 2.0  # Smaller contrasts, as at most coasts, are what the sites' ordinary effects are for.
_CHANCE = 5.0  # Four standard errors of the log of an interquartile range, which are 1.25 over the root of the count.
# The standard deviations that hold such a site's location (in typical spreads), log scale and shape. The last is about
# the error of a shape fitted to 15 values, so the site's own record outweighs it.
_DEVIATIONS = (10.0, 2.0, 0.2)


def find_unlike(values: Values, covariates: Covariates, position: tuple[str, ...], form: Form) -> Array:
    """Which sites are unlike their neighbours. In the scale form the spread is taken relative to the median."""
    unlike, counts = np.zeros(values.shape[1], bool), observed(values).sum(axis=0)
    lower, median, upper = site_quantile(values, (0.25, 0.5, 0.75))
    sites = np.flatnonzero(upper > lower)
    if not position or len(sites) <= 2 * _NEIGHBOURS:
        return unlike
    logs = np.log((upper - lower)[sites] / (np.abs(median[sites]) if form.is_scale else 1))
    x, y = (np.broadcast_to(covariates[name], (1, len(unlike)))[0, sites] for name in position)
    east = (x - np.median(x)) * np.cos(np.radians(y)) if "lon" in position else x
    points = np.column_stack([east, y])
    tree, parts = KDTree(points), np.array_split(points, -(-len(points) // _SITES_A_SEARCH))
    around = np.concatenate([np.median(logs[tree.query(part, _NEIGHBOURS + 1)[1]], axis=1) for part in parts])
    unlike[sites] = np.abs(logs - around) > np.maximum(np.log(_LEAST_RATIO), _CHANCE / np.sqrt(counts[sites]))
    return unlike


def loose_variances(layout: TermLayout, unlike: Array) -> Floats:
    """The least variance [site, effect] to allow for each effect. Slopes stay pooled at every site."""
    variances = [0.0 if effect.slope else _DEVIATIONS[effect.predictor] ** 2 for effect in layout.effects]
    return np.outer(unlike, variances)
