"""Does the dependence fit? Empirical against fitted extremal coefficients."""

import itertools
from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence import empirical, summaries
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks

LEVELS = (0.25, 0.5, 0.75, 0.95)
_MOST_PAIRS = 2000
_BINS = 12
_LARGEST_SET = 20
_SET_DRAWS = 1000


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
    found, years = zip(
        *(empirical.pair_coefficients(model.scores, pairs.first, pairs.second, level) for level in q), strict=True
    )
    observed = np.array(found)
    isotropic = replace(parameters, anisotropy_ratio=1.0)
    fitted = summaries.pair_coefficient(
        isotropic, q[:, None], parameters.distance(pairs.east, pairs.north), ranges[pairs.first], ranges[pairs.second]
    )
    bins = np.array_split(np.arange(len(pairs.first)), min(_BINS, len(pairs.first)))
    weights = np.where(np.isfinite(observed), years[0], 0)

    def binned(values: Floats) -> Floats:
        sums = np.array(
            [
                [np.nansum(part[:, own] * weights[:, own], axis=1) for own in bins]
                for part in (values, np.ones_like(values))
            ]
        )
        return np.asarray(sums[0] / np.where(sums[1] > 0, sums[1], np.nan)).T

    units = model.distance_units
    return {
        "pair_distance": xr.Variable("pair", pairs.distance, describe("distance", units)),
        "pair_years": xr.Variable("pair", np.asarray(years[0], "int32"), describe("number of years in common")),
        "pair_empirical": xr.Variable(("q", "pair"), observed, describe("empirical extremal coefficient of a pair")),
        "pair_fitted": xr.Variable(("q", "pair"), fitted, describe("fitted extremal coefficient of a pair")),
        "bin_distance": xr.Variable(
            "bin", [pairs.distance[own].mean() for own in bins], describe("mean distance", units)
        ),
        "bin_empirical": xr.Variable(("q", "bin"), binned(observed), describe("mean empirical extremal coefficient")),
        "bin_fitted": xr.Variable(("q", "bin"), binned(fitted), describe("mean fitted extremal coefficient")),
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
    return [
        summaries.set_coefficient(parameters, *each, q, n=_SET_DRAWS, seed=seed)[0] for seed, each in enumerate(sets)
    ]


def set_checks(model: Model, q: Floats, count: int, progress: bool | None) -> dict[str, xr.Variable]:
    """Coefficients of `count` random sets of each size. The sets are the same on every run."""
    present, rng, ranges = np.isfinite(model.scores), np.random.default_rng(0), _typical_ranges(model)
    sets = {}
    for size in range(2, _LARGEST_SET + 1):
        tries = (_random_set(present, size, rng) for _ in range(5 * count))
        if len(found := list(itertools.islice((each for each in tries if each is not None), count))) == count:
            sets[size] = found
    if not sets:
        return {}
    observed = [
        [[empirical.set_coefficient(model.scores[:, each], level)[0] for level in q] for each in own]
        for own in sets.values()
    ]
    tasks = [[(model.sites.take(each), ranges[each]) for each in own] for own in sets.values()]
    fitted = map_tasks(_fitted_sets, tasks, model.parameters, q, label="Checking sets of sites", progress=progress)
    dims = ("set_size", "set", "q")
    return {
        "set_size": xr.Variable("set_size", np.array(list(sets), "int32"), describe("number of sites in the set")),
        "set_empirical": xr.Variable(
            dims, np.array(observed), describe("empirical extremal coefficient of a set")
        ).transpose("q", ...),
        "set_fitted": xr.Variable(dims, np.array(fitted), describe("fitted extremal coefficient of a set")).transpose(
            "q", ...
        ),
    }
