"""A warning for regions across which the model is more dependent than the data.

All sites share the size of an event, so the model's θ stays under 2 at any distance, while real regions far apart may
be independent, or even see-saw.
"""

from collections.abc import Mapping

import numpy as np
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.dependence import empirical, summaries
from xmaxid.errors import warn
from xmaxid.geometry.pairs import Pairs, pairs_from
from xmaxid.geometry.sites import Sites
from xmaxid.model.model import Model

_Q = 0.5  # The empirical coefficient is most precise at the median.
_MOST_SITES = 60  # The years limit what their 1,770 pairs can show, so more would add little.
_BINS = 4  # Each holds a quarter of the region's pairs, which is enough to weigh in an answer.
# To be clear, a gap in θ must be this large and so many standard errors. A right model then gets a warning for about
# one region in 100. A gap of 0.05 is a correlation of about 0.06 between all distant sites.
_LEAST_GAP, _LEAST_ERRORS = 0.05, 3.0


def fitted_coefficients(model: Model, pairs: Pairs, q: Floats) -> Floats:
    """θ as [q, pair], at each site's range in an average year, since an empirical coefficient pools the years."""
    sites, local = pairs.renumbered()
    ranges, parameters = typical_ranges(model, sites), model.parameters
    distance = parameters.distance(pairs.east, pairs.north)
    return summaries.pair_coefficient(parameters, q[:, None], distance, ranges[local.first], ranges[local.second])


def typical_ranges(model: Model, sites: Array) -> Floats:
    """The geometric mean over the years of each site's range."""
    ranges = model.ranges(at_sites(model.covariates(model.range_names), sites)) * np.ones(len(sites))
    known = np.isfinite(ranges)
    return np.asarray(np.exp(np.where(known, np.log(ranges), 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)))


def warn_if_too_dependent(model: Model, places: Sites, notes: Mapping[str, str]) -> dict[str, str]:
    """Warn if the model is too dependent across some places. Return a result's `notes`, with the warning."""
    if message := _excess(model, places):
        warn(message)
        return {**notes, "warnings": " ".join(filter(None, [notes.get("warnings"), message]))}
    return dict(notes)


def _excess(model: Model, places: Sites) -> str | None:
    """Compare the model with the data at the fitted sites nearest to the places."""
    if model.dependence_fit is None or len(places) < 2:
        return None
    some = places.take(places.sample(np.arange(len(places)), _MOST_SITES))
    used = np.flatnonzero(model.usable)
    tree = KDTree(model.sites.take(used).cartesian(), balanced_tree=False, compact_nodes=False)
    sites = np.unique(used[tree.query(some.cartesian())[1]])
    if len(sites) < 2:
        return None
    pairs = pairs_from(model.sites.take(sites), *np.triu_indices(len(sites), 1), 1.0)
    pairs = pairs.take(np.argsort(pairs.distance, kind="stable"))
    scores, fitted = model.scores_at(sites), fitted_coefficients(model, pairs.among(sites), np.array([_Q]))[0]
    clear = []
    for own in np.array_split(np.arange(len(pairs)), min(_BINS, len(pairs))):
        gap, error = empirical.mean_gap(scores, pairs.first[own], pairs.second[own], _Q, fitted[own])
        if gap > max(_LEAST_GAP, _LEAST_ERRORS * error):
            clear.append((gap, fitted[own].mean(), *pairs.distance[own[[0, -1]]]))
    if not clear:
        return None
    gap, theta, nearest, furthest = max(clear)
    span = f"{nearest:.4g} to {furthest:.4g} {model.distance_units or 'units'}"
    return (
        f"Across this region the model is more dependent than the data: for sites {span} apart its extremal "
        f"coefficient is {theta:.2f}, and theirs {theta + gap:.2f}. So it makes an event that covers all of the region "
        "too likely, and one somewhere in it too rare. Ask about a smaller region, and see plot.diagnostics()."
    )
