"""Does the dependence fit? Empirical against fitted extremal coefficients."""

import itertools
from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence import empirical, summaries
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.cf import described
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks

# From ordinary years to the 20-year level, beyond which a record holds too few values.
DEFAULT_Q = (0.25, 0.5, 0.75, 0.95)
_MOST_PAIRS = 2000  # An even sample of this many leaves over 150 pairs in each bin.
_BINS = 12
_LARGEST_SET = 20
_SET_DRAWS = 1000  # The coefficients are only drawn beside empirical ones, which rest on far fewer years.


def _typical_ranges(model: Model) -> Floats:
    """Each site's range in an average year, since an empirical coefficient pools the years."""
    ranges = np.broadcast_to(model.ranges(model.covariates(model.range_names)), model.frame.shape)
    known = np.isfinite(ranges)
    return np.asarray(np.exp(np.where(known, np.log(ranges), 0).sum(axis=0) / np.maximum(known.sum(axis=0), 1)))


def pair_checks(model: Model, q: Floats) -> dict[str, xr.Variable]:
    """Coefficients of the fitted pairs (an even sample, if they are many), and their means in bins of distance."""
    order = np.argsort(model.pairs.distance, kind="stable")
    pairs = model.pairs.take(order[np.linspace(0, len(order) - 1, min(len(order), _MOST_PAIRS)).astype(int)])
    ranges, parameters = _typical_ranges(model), model.parameters
    by_q = (empirical.pair_coefficients(model.scores, pairs.first, pairs.second, one_q) for one_q in q)
    found, years = zip(*by_q, strict=True)
    observed = np.array(found)
    isotropic = replace(parameters, anisotropy_ratio=1.0)
    fitted = summaries.pair_coefficient(
        isotropic, q[:, None], parameters.distance(pairs.east, pairs.north), ranges[pairs.first], ranges[pairs.second]
    )
    bins = np.array_split(np.arange(len(pairs.first)), min(_BINS, len(pairs.first)))
    weights = np.where(np.isfinite(observed), years[0], 0)

    def binned(values: Floats) -> Floats:
        total, weight = (
            np.array([np.nansum(part[:, own], axis=1) for own in bins]) for part in (values * weights, weights)
        )
        return np.asarray(total / np.where(weight > 0, weight, np.nan)).T

    units = model.distance_units
    return {
        "pair_distance": described("pair", pairs.distance, "distance", units),
        "pair_years": described("pair", np.asarray(years[0], "int32"), "number of years in common"),
        "pair_empirical": described(("q", "pair"), observed, "empirical extremal coefficient of a pair"),
        "pair_fitted": described(("q", "pair"), fitted, "fitted extremal coefficient of a pair"),
        "bin_distance": described("bin", [pairs.distance[own].mean() for own in bins], "mean distance", units),
        "bin_empirical": described(("q", "bin"), binned(observed), "mean empirical extremal coefficient"),
        "bin_fitted": described(("q", "bin"), binned(fitted), "mean fitted extremal coefficient"),
    }


def _random_set(present: Array, size: int, rng: np.random.Generator) -> Array | None:
    """Sites that share at least half of the fullest record's years, so that gaps do not leave a set empty."""
    enough, common, chosen = present.sum(axis=0).max() / 2, np.ones(len(present), bool), []
    for site in rng.permutation(np.flatnonzero(present.any(axis=0))):
        if (common & present[:, site]).sum() >= enough:
            common &= present[:, site]
            chosen.append(site)
            if len(chosen) == size:
                return np.array(chosen)
    return None


def _fitted_sets(sets: list[tuple[Sites, Floats]], parameters: Parameters, q: Floats) -> list[Floats]:
    return [summaries.set_coefficient(parameters, *one, q, n=_SET_DRAWS, seed=seed)[0] for seed, one in enumerate(sets)]


def set_checks(model: Model, q: Floats, count: int, progress: bool | None) -> dict[str, xr.Variable]:
    """Coefficients of `count` random sets of each size. The sets are the same on every run."""
    present, rng, ranges = np.isfinite(model.scores), np.random.default_rng(0), _typical_ranges(model)
    sets = {}
    for size in range(2, _LARGEST_SET + 1):
        tries = (_random_set(present, size, rng) for _ in range(5 * count))
        if len(found := list(itertools.islice((sites for sites in tries if sites is not None), count))) == count:
            sets[size] = found
    if not sets:
        return {}
    observed = [
        [[empirical.set_coefficient(model.scores[:, sites], one_q)[0] for one_q in q] for sites in own]
        for own in sets.values()
    ]
    tasks = [[(model.sites.take(sites), ranges[sites]) for sites in own] for own in sets.values()]
    fitted = map_tasks(_fitted_sets, tasks, model.parameters, q, label="Checking sets of sites", progress=progress)
    dims = ("set_size", "set", "q")
    return {
        "set_size": described("set_size", np.array(list(sets), "int32"), "number of sites in the set"),
        "set_empirical": described(dims, observed, "empirical extremal coefficient of a set").transpose("q", ...),
        "set_fitted": described(dims, fitted, "fitted extremal coefficient of a set").transpose("q", ...),
    }
