"""Simulation of uniform scores from any dependence family."""

import copy
from numbers import Integral

import numpy as np
import scipy

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import family_named
from xmaxid.dependence.families.numerics.level_tables import level_scores
from xmaxid.dependence.families.samplers import Elliptical
from xmaxid.dependence.parameter_checks import CHECK_COVARIATES, range_by_site_error
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.defect import defect
from xmaxid.dependence.simulation.range_tables import RangeTables
from xmaxid.errors import InputError
from xmaxid.geometry.neighbours import coarse_to_fine, stretched_points
from xmaxid.geometry.sites import Sites
from xmaxid.kernels.sampling.bundles import stage_end
from xmaxid.kernels.sampling.fields import AHEAD, functions, maxima
from xmaxid.kernels.sampling.streams import seed_key
from xmaxid.kernels.simd.row_blocks import padded

EXACT_SITES = 300
"""Up to this many sites, simulation is exact by default. It is a judgement of cost, which grows as the cube or more."""
NEIGHBOURS = 30
"""The default beyond that. In benchmarks/simulation_accuracy.py its errors are hard to tell from Monte Carlo noise."""

_MOST_EXACT_SITES = 3000  # Their tables take about 1.2 GB.
_BLOCK = 20_000  # Scores put back in order at a time, so that no second copy of all is made.
_UNSORTED_SITES = 512  # The values of so many fit in the fastest cache in any order.
_LARGE_DEFECT = 0.01  # A smaller change in θ is within the nearest-neighbour approximation's error, and passes.
# Each nugget needs tables of its own, so many are rounded. θ of close sites goes with the nugget's root, with a slope
# under 1, so this step in the root moves it by under 0.005.
_MOST_EXACT_NUGGETS, _NUGGET_STEP = 8, 0.01
_LEAST_SCORE, _GREATEST_SCORE = np.finfo(float).tiny, np.nextafter(1.0, 0.0)


class Simulator:
    """Draws fields at fixed sites. It can be pickled, and shared by threads. Made by `make_simulator`.

    `neighbours` is the size of the nearest-neighbour approximation, or None if the simulation is exact. `order` has the
    sites in their order of simulation, which is the order of `tables`. `nuggets` has one, or one for each sample.
    """

    def __init__(self, parameters: Parameters, sites: Sites, neighbours: int | None, first: int | None) -> None:
        self.parameters, self.neighbours, self.first = parameters, neighbours, first
        points = stretched_points(sites, parameters.anisotropy_ratio, parameters.anisotropy_angle)
        self.order = coarse_to_fine(points, first)
        if neighbours is not None:
            _sort_stages_by_place(self.order, points)
        family = family_named(parameters.family)
        self.sampler = family.sampler(family.shape(parameters))
        self.tables = RangeTables(parameters, self.sampler, sites.take(self.order), points[self.order], neighbours)
        self.nuggets = np.array([parameters.nugget], float)
        self._twins = _twins(self.tables.sites) if parameters.nugget == 0 else np.zeros((2, 0), int)

    def with_nuggets(self, nuggets: Floats) -> "Simulator":
        """A simulator of other climates, with one nugget or one for each sample. It shares this one's tables."""
        other = copy.copy(self)
        other.nuggets = np.ravel(nuggets)
        return other

    @property
    def cost(self) -> float:
        """Rough seconds for one field."""
        size, is_single = len(self.order), isinstance(self.sampler, Elliptical)
        # Where all sites share a magnitude, a few dozen functions cover any grid.
        functions = 1 if is_single else min(size, 1.5 * size**0.5, np.inf if self.sampler.intrinsic else 50)
        if self.neighbours is not None:
            seconds = 2e-10 * self.neighbours * size + 1e-5
        else:
            seconds = size**2 * (1e-9 + 6e-12 * size if self.tables.power else 1e-10)
        return 1e-7 * size + functions * seconds

    def warnings_at(self, ranges: Floats) -> list[str]:
        """Reasons to doubt fields drawn with these ranges. Of many rows, a short, a middle and a long one count."""
        rows, tables = self.ordered(ranges, len(np.atleast_2d(ranges))), self.tables
        checked = set(np.argsort(rows.mean(axis=1))[[0, len(rows) // 2, -1]])
        nugget = float(self.nuggets.min())  # A larger one can only mend a defect.
        correlations = (found for row in checked for found in tables.checked_correlations(rows[row], nugget))
        change = max(defect(self.parameters, self.sampler, correlation) for correlation in correlations)
        if change <= _LARGE_DEFECT:
            return []
        margins = "" if tables.exact else ", and with this many sites even single sites may have the wrong distribution"
        return [
            "No random field has exactly this model's dependence at these sites: its correlation is not positive "
            "definite. The fields come from a repaired one, whose extremal coefficients differ by up to about "
            f"{change:.2g}{margins}. Use a smaller region, or a model with no anisotropy and a smoothness of at most 1."
        ]

    def draw(self, ranges: Floats, seed: int, start: int, stop: int, given: Floats | float | None = None) -> Floats:
        """Uniform scores of the samples `start` to `stop`, as [sample, site], strictly between 0 and 1.

        `ranges` is [site] or [sample, site]; the model's own `log_range` is not used. A sample's random numbers depend
        on `seed` and on its index alone. `given` is the score at the site `first`, for all samples or for each.
        """
        if not isinstance(seed, Integral) or seed < 0:
            raise InputError(f"The seed must be a whole number that is not negative, not {seed!r}.")
        rows, known = self.ordered(ranges, stop - start), self._given(given, stop - start)
        if stop == start:
            return np.empty((0, len(self.order)))
        scores = self._scores(rows, seed_key(seed), int(start), stop - start, known)
        np.clip(scores, _LEAST_SCORE, _GREATEST_SCORE, out=scores)
        if known is not None:
            scores[:, 0] = known
        twin, original = self._twins
        scores[:, twin] = np.where(rows[:, twin] == rows[:, original], scores[:, original], scores[:, twin])
        columns, step = np.argsort(self.order), 1 + _BLOCK // len(self.order)
        for row in range(0, len(scores), step):
            scores[row : row + step] = scores[row : row + step].take(columns, axis=1)
        return scores

    def ordered(self, ranges: Floats, count: int) -> Floats:
        """Checked ranges in the order of simulation, as one row or `count` rows."""
        rows = np.atleast_2d(np.asarray(ranges, float))
        if count < 0 or rows.shape not in {(1, len(self.order)), (count, len(self.order))}:
            raise InputError(
                f"Ranges of shape {np.shape(ranges)} do not fit {count} fields at {len(self.order)} sites."
            )
        if not ((rows > 1e-15) & (rows < 1e20)).all():
            raise InputError("The dependence range is missing, zero or enormous at some sites. ", CHECK_COVARIATES)
        if not family_named(self.parameters.family).range_varies_by_site and not np.allclose(rows / rows[:, :1], 1):
            raise range_by_site_error(self.parameters.family, "these covariates")
        return rows.take(self.order, axis=1)

    def functions(
        self, rows: Floats, key: Array, start: int, sites: Array, values: Floats, magnitudes: Floats
    ) -> Floats:
        """Magnitudes times Gaussian fields, each with a given value at one site. Sites are in `order`."""
        out = np.empty((len(sites), len(self.order)))
        for group in self.tables.groups(rows, self.nuggets, len(sites)):
            functions(group, key, start, sites, values, magnitudes, out)
        return out

    def _given(self, given: Floats | float | None, count: int) -> Floats | None:
        if given is None:
            return None
        if self.first is None:
            raise InputError("A value can be given only at the site named by `first`.")
        scores = np.asarray(given, float)
        if scores.shape not in {(), (1,), (count,)} or not ((scores > 0) & (scores < 1)).all():
            raise InputError("The given value must be one that the site can take: a score strictly between 0 and 1.")
        return np.broadcast_to(scores, count)

    def _scores(self, rows: Floats, key: Array, start: int, count: int, known: Floats | None) -> Floats:
        if isinstance(sampler := self.sampler, Elliptical):
            uniforms, chi_squares = sampler.variates(key, start, count)
            values, magnitudes = sampler.given_score(uniforms if known is None else known, chi_squares)
            return sampler.cdf(self.functions(rows, key, start, np.zeros(count, np.int64), values, magnitudes))
        levels, arrivals = np.zeros((count, len(self.order))), np.zeros((AHEAD + 1, 4, padded(len(self.order))))
        if known is not None:
            levels[:, 0] = -np.log(known)
        for group in self.tables.groups(rows, self.nuggets, count):
            maxima(group, key, start, sampler.margin, arrivals, levels)
        return level_scores(sampler.margin, levels)


def make_simulator(
    parameters: Parameters, sites: Sites, *, neighbours: int | None = None, first: int | None = None
) -> Simulator:
    """Prepare to simulate a dependence model at some sites.

    With `neighbours`, each site depends on only that many others. By default, simulation is exact up to `EXACT_SITES`
    sites and uses `NEIGHBOURS` beyond. As many neighbours as there are other sites make it exact, up to 3,000 sites.
    `first` is the site whose score will be given.
    """
    if not len(sites) or not np.isfinite([sites.x, sites.y]).all():
        raise InputError("Simulation needs at least one site, and the position of every site.")
    if neighbours is not None and (not isinstance(neighbours, Integral) or neighbours < 1):
        raise InputError(f"neighbours must be a whole number of at least 1, not {neighbours!r}. {NEIGHBOURS} is usual.")
    if first is not None and not 0 <= first < len(sites):
        raise InputError(f"There is no site {first} among {len(sites)}.")
    if neighbours is None and len(sites) > EXACT_SITES:
        neighbours = NEIGHBOURS
    exact = neighbours is None or neighbours >= len(sites) - 1
    if (neighbours or 0) > EXACT_SITES and (not exact or len(sites) > _MOST_EXACT_SITES):
        raise InputError(
            f"neighbours={neighbours} at {len(sites)} sites would take too much time and memory. Give at most "
            f"{EXACT_SITES} ({NEIGHBOURS} is usual). Exact simulation, with every other site as a neighbour, is "
            f"possible up to {_MOST_EXACT_SITES} sites."
        )
    return Simulator(parameters, sites, None if exact else neighbours, first)


def rounded_nuggets(nuggets: Floats) -> Floats:
    """The nuggets of many climates, rounded so that they share tables. A few are left as they are."""
    if len(np.unique(nuggets)) <= _MOST_EXACT_NUGGETS:
        return nuggets
    return np.asarray((np.round(np.sqrt(nuggets) / _NUGGET_STEP) * _NUGGET_STEP) ** 2)


def _sort_stages_by_place(order: Array, points: Floats) -> None:
    """Make sites that follow each other share most neighbours, whose values are then still in the processor's cache."""
    start = stage_end(_UNSORTED_SITES)
    while start < len(order):
        stage = order[start : stage_end(start)]
        stage[:] = stage[scipy.spatial.cKDTree(points[stage], leafsize=1).indices]
        start += len(stage)


def _twins(sites: Sites) -> Array:
    """The sites that coincide with an earlier one, and that one. Without a nugget they have the same value."""
    points = sites.cartesian().round(9) if sites.spherical else sites.cartesian()
    _, first, group = np.unique(points + 0.0, axis=0, return_index=True, return_inverse=True)
    original = first[group.ravel()]
    (twin,) = np.nonzero(original != np.arange(len(points)))
    return np.stack([twin, original[twin]])
