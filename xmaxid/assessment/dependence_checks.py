"""Does the dependence fit? Empirical against fitted extremal coefficients."""

import itertools
from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xmaxid.arrays import Array, Floats
from xmaxid.dependence import empirical, summaries
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.pairs import pairs_from
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.cf import described
from xmaxid.labelled.layout import Frame
from xmaxid.model.model import Model
from xmaxid.model.paired import pairs_of
from xmaxid.parallel import map_tasks
from xmaxid.products.far_dependence import fitted_coefficients, typical_ranges

# From ordinary years to the 20-year level, beyond which a record holds too few values.
DEFAULT_Q = (0.25, 0.5, 0.75, 0.95)
_MOST_PAIRS = 2000  # An even sample of this many leaves over 150 pairs in each bin.
_BINS = 12
_NEIGHBOURS = 8  # On a grid of squares they are the ring around a cell.
_LARGEST_SET = 20
_MOST_SET_SITES = 2000  # The sets are taken from so many sites. The tightest then holds a thousandth of the map.
_SET_DRAWS = 1000  # The coefficients are only drawn beside empirical ones, which rest on far fewer years.


def _means(weights: Floats, group: Array, groups: int, theta: Floats) -> Floats:
    """From coefficients [q, pair] to their weighted means [q, group]. `group` is that of each pair."""
    total = np.array([np.bincount(group, row, groups) for row in np.nan_to_num(theta * weights)])
    weight = np.array([np.bincount(group, row, groups) for row in weights])
    return np.asarray(total / np.where(weight > 0, weight, np.nan))


def pair_checks(model: Model, q: Floats) -> dict[str, xr.Variable]:
    """Coefficients of the fitted pairs (an even sample, if they are many), and their means in bins of distance."""
    every = pairs_of(model)
    order = np.argsort(every.distance, kind="stable")
    pairs = every.take(order[np.linspace(0, len(order) - 1, min(len(order), _MOST_PAIRS)).astype(int)])
    sites, local = pairs.renumbered()
    scores = model.scores_at(sites)
    by_q = (empirical.pair_coefficients(scores, local.first, local.second, one_q) for one_q in q)
    found, years = zip(*by_q, strict=True)
    observed = np.array(found)
    fitted = fitted_coefficients(model, pairs, q)
    bins = np.array_split(np.arange(len(pairs.first)), min(_BINS, len(pairs.first)))
    weights = np.where(np.isfinite(observed), years[0], 0)
    binned = partial(_means, weights, np.repeat(np.arange(len(bins)), list(map(len, bins))), len(bins))
    errors = [
        [empirical.mean_gap(scores, local.first[own], local.second[own], one_q, row[own])[1] for own in bins]
        for one_q, row in zip(q, fitted, strict=True)
    ]
    units = model.distance_units
    return {
        "pair_distance": described("pair", pairs.distance, "distance", units),
        "pair_years": described("pair", np.asarray(years[0], "int32"), "number of years in common"),
        "pair_empirical": described(("q", "pair"), observed, "empirical extremal coefficient of a pair"),
        "pair_fitted": described(("q", "pair"), fitted, "fitted extremal coefficient of a pair"),
        "bin_distance": described("bin", [pairs.distance[own].mean() for own in bins], "mean distance", units),
        "bin_empirical": described(("q", "bin"), binned(observed), "mean empirical extremal coefficient"),
        "bin_error": described(("q", "bin"), errors, "standard error of the mean empirical extremal coefficient"),
        "bin_fitted": described(("q", "bin"), binned(fitted), "mean fitted extremal coefficient"),
    }


def site_checks(model: Model, q: Floats, frame: Frame) -> dict[str, xr.Variable]:
    """Each site's mean coefficient with its nearest neighbours, on the columns of `frame`."""
    used = np.flatnonzero(np.isfinite(model.scores).any(axis=0))
    points, count = model.sites.take(used).cartesian(), min(_NEIGHBOURS + 1, len(used))
    first, second = np.repeat(used, count), used[KDTree(points).query(points, count)[1].ravel()]
    pairs = pairs_from(model.sites, first, second, 1.0)
    pairs = pairs.take(pairs.distance > 0)
    by_q = (empirical.pair_coefficients(model.scores, pairs.first, pairs.second, one_q) for one_q in q)
    found, years = zip(*by_q, strict=True)
    weights, variables = np.where(np.isfinite(found), years, 0), {}
    for name, theta in (("empirical", np.array(found)), ("fitted", fitted_coefficients(model, pairs, q))):
        means = _means(weights, pairs.first, frame.shape[1], theta).reshape(len(q), *frame.columns.values())
        long_name = f"{name} extremal coefficient with the {_NEIGHBOURS} nearest sites"
        variables[f"site_{name}"] = described(("q", *frame.columns), means, long_name)
    return variables


def _with_common_years(present: Array, candidates: Array, size: int) -> Array | None:
    """The first `candidates` that share half of the fullest record's years, so that gaps do not leave a set empty."""
    enough, common, chosen = present.sum(axis=0).max() / 2, np.ones(len(present), bool), []
    for site in dict.fromkeys(candidates.tolist()):
        if (common & present[:, site]).sum() >= enough:
            common &= present[:, site]
            chosen.append(site)
            if len(chosen) == size:
                return np.array(chosen)
    return None


def _sets(model: Model, count: int) -> dict[int, list[Array]]:
    """By size, `count` sets. Each is spread over the sites near its own centre: the first over few, the last all."""
    present = np.isfinite(model.scores)
    lengths = present.sum(axis=0)
    pool = model.sample(np.flatnonzero(lengths >= lengths.max() / 2), _MOST_SET_SITES)
    points = model.sites.take(pool).cartesian()
    centres = np.resize(np.searchsorted(pool, model.sample(pool, count)), count)
    by_distance = [pool[np.argsort(np.linalg.norm(points - points[at], axis=1), kind="stable")] for at in centres]
    sets: dict[int, list[Array]] = {}
    for size in range(2, min(_LARGEST_SET, len(pool)) + 1):
        sets[size] = []
        for near, reach in zip(by_distance, np.geomspace(len(pool), size, count)[::-1], strict=True):
            spread = model.sample(np.sort(near[: round(reach)]), size)
            orders = np.append(spread, near), near[np.argsort(-lengths[near], kind="stable")]
            found = (_with_common_years(present, order, size) for order in orders)
            sets[size] += itertools.islice((sites for sites in found if sites is not None), 1)
    return {size: own for size, own in sets.items() if len(own) == count}


def _fitted_sets(sets: list[tuple[Sites, Floats]], parameters: Parameters, q: Floats) -> list[Floats]:
    return [summaries.set_coefficient(parameters, *one, q, n=_SET_DRAWS, seed=seed)[0] for seed, one in enumerate(sets)]


def set_checks(model: Model, q: Floats, count: int, progress: bool | None) -> dict[str, xr.Variable]:
    """Coefficients of `count` sets of each size."""
    if not (sets := _sets(model, count)):
        return {}
    observed = [
        [[empirical.set_coefficient(model.scores[:, sites], one_q)[0] for one_q in q] for sites in own]
        for own in sets.values()
    ]
    ranges = typical_ranges(model, np.arange(model.frame.shape[1]))
    tasks = [[(model.sites.take(sites), ranges[sites]) for sites in own] for own in sets.values()]
    fitted = map_tasks(_fitted_sets, tasks, model.parameters, q, label="Checking sets of sites", progress=progress)
    dims = ("set_size", "set", "q")
    return {
        "set_size": described("set_size", np.array(list(sets), "int32"), "number of sites in the set"),
        "set_empirical": described(dims, observed, "empirical extremal coefficient of a set").transpose("q", ...),
        "set_fitted": described(dims, fitted, "fitted extremal coefficient of a set").transpose("q", ...),
    }
