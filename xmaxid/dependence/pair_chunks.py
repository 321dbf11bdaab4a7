"""The log-likelihood of one chunk of pairs, and the small sums that a fit needs of it."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.nugget_model import nuggets_of, odds_ratios
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.pairs import Pairs
from xmaxid.kernels.density.pair_sums import (
    end_gradients,
    list_pair_years,
    range_gradient,
    sum_gradients,
    sum_site_gradients,
)

ALPHA, BETA, NU, SMOOTHNESS, NUGGET, STRETCH, SHEAR, FIRST_SLOPE = range(8)
"""What a gradient can be taken by. The anisotropy matrix is exp([[stretch, shear], [shear, -stretch]]). From
`FIRST_SLOPE` on come any slopes of the nugget, and then the log range's coefficients, as in `Parameters.flat`."""

_LARGEST_LOG_RANGE = 100.0  # Trial steps are clipped to this, so that squares and ratios of ranges stay finite.
_FEWEST_SURFACE_COLUMNS = 4  # From this many, it is quicker to sum by pair first. That changes sums only by rounding.


@dataclass(frozen=True)
class Sums:
    """Weighted sums over pair-years: the log density, each cluster's gradient, and the gradients' outer products.

    `outer_by_cluster` has each cluster's part of those, for all the gradients before a `Chunk`'s surface.
    """

    value: float
    by_cluster: Floats
    outer: Floats
    outer_by_cluster: Floats

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(*(own + others for own, others in zip(vars(self).values(), vars(other).values(), strict=True)))


class Chunk:
    """Some pairs, with the scores and covariates of their sites alone. Nothing is kept by pair-year.

    `surface` has the last columns as [column, site], if they are many and the same in every record. `cluster` has
    the number of each record's cluster, from 0. `slot[record, site]` is a position in `scores`, or -1.
    """

    def __init__(
        self,
        scores: Floats,
        columns: Sequence[Array],
        pairs: Pairs,
        nugget_columns: Mapping[str, Floats],
        cluster: Array,
        density: Callable[..., Floats] | None = None,
    ) -> None:
        self.nugget_columns, self.cluster, self.density = nugget_columns, cluster, density
        sites, local = np.unique(np.concatenate([pairs.first, pairs.second]), return_inverse=True)
        self.sites = local.astype(np.int32).reshape(2, -1)
        self.east, self.north, self.weight = pairs.east, pairs.north, pairs.weight
        scores = scores.take(sites, axis=1)
        self.present = np.isfinite(scores)
        self.scores = np.asarray(scores[self.present], dtype=float)
        self.slot = np.full(scores.shape, -1, dtype=np.int32)
        self.slot[self.present] = np.arange(len(self.scores), dtype=np.int32)
        self.count = int(np.count_nonzero(self.present.T[self.sites[0]] & self.present.T[self.sites[1]]))
        columns = [column if column.shape[1] == 1 else column.take(sites, axis=1) for column in columns]
        steady = len(list(itertools.takewhile(lambda column: column.shape == (1, len(sites)), columns[::-1])))
        split = len(columns) - (steady if steady >= _FEWEST_SURFACE_COLUMNS else 0)
        self.columns, self.surface = columns[:split], np.reshape(columns[split:], (-1, len(sites)))

    def __sizeof__(self) -> int:
        arrays = self.scores, self.slot, self.sites, self.surface, *self.columns
        return 3 * self.east.nbytes + sum(array.nbytes for array in arrays)

    def design(self) -> Floats:
        """A row of ones and a row for each covariate, by site-year."""
        return self._kept_design if self.density else self._design()

    @functools.cached_property
    def _kept_design(self) -> Floats:
        """The matrix of days is mostly gaps, so this is small, and slow to gather."""
        return self._design()

    def _design(self) -> Floats:
        design = np.ones((1 + len(self.columns), len(self.scores)))
        for row, column in zip(design[1:], self.columns, strict=True):
            row[:] = np.broadcast_to(column, self.present.shape)[self.present]
        return design

    def pair_years(self, ranges: Floats, distance: Floats) -> tuple[Array, Floats, Array]:
        """`index`, `inputs` and `ends` of `list_pair_years`."""
        index, inputs = np.empty((3, self.count), np.int32), np.empty((2, self.count))
        ends = np.empty(len(self.slot), np.int64)
        list_pair_years(self.slot, self.sites, ranges, distance**2, index, inputs, ends)
        return index, inputs, ends


@functools.cache
def _keep_work_arrays_mapped() -> None:
    """Allocate and free one large block, which is never touched.

    glibc returns free memory to the system once it exceeds twice the largest block yet freed. Without this, each
    evaluation would fault its work arrays in again, which takes a third of its time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def chunk_sums(chunk: Chunk, parameters: Parameters, wanted: tuple[int, ...], quick: bool = False) -> Sums:
    """The chunk's sums, with gradients by the `wanted` parameters, which are in ascending order.

    With `quick`, the family may work in single precision.
    """
    _keep_work_arrays_mapped()
    family, smoothness, design = FAMILIES[parameters.family], float(parameters.smoothness), chunk.design()
    log_ranges = np.einsum("t,ts->s", parameters.log_range[: len(design)], design)
    if len(chunk.surface):
        by_site = np.einsum("t,ts->s", parameters.log_range[len(design) :], chunk.surface)
        log_ranges += np.broadcast_to(by_site, chunk.present.shape)[chunk.present]
    ranges = np.exp(np.clip(log_ranges, -_LARGEST_LOG_RANGE, _LARGEST_LOG_RANGE))
    index, (c, scaled), ends = chunk.pair_years(ranges, parameters.distance(chunk.east, chunk.north))
    clusters = chunk.cluster.max() + 1
    by_cluster, outer = np.zeros((clusters, len(wanted))), np.zeros((len(wanted), len(wanted)))
    intercept = FIRST_SLOPE + len(parameters.nugget_slopes)
    surface = [which - intercept - len(design) for which in wanted if which >= intercept + len(design)]
    wanted = wanted[: len(wanted) - len(surface)]
    outer_by_cluster = np.zeros((clusters, len(wanted), len(wanted)))
    if not len(c):
        return Sums(0.0, by_cluster, outer, outer_by_cluster)
    nuggets = nuggets_of(parameters, chunk.nugget_columns)
    c *= _by_pair_year(1 - nuggets, ends)
    d = scaled if smoothness == 1 else scaled**smoothness
    pair_terms = chunk.density or (family.quick_terms if quick and family.quick_terms else family.pair_terms)
    terms = pair_terms(family.shape(parameters), chunk.scores, index[0], index[1], c, d, gradient=bool(len(outer)))
    weight = chunk.weight.take(index[2]) if np.ptp(chunk.weight) else np.full(len(c), chunk.weight[0])
    if len(outer):
        gradients = np.empty((len(wanted), len(c)))
        scalars = [which for which in wanted if which < intercept]
        for row, which in zip(gradients, scalars, strict=False):
            if which == NUGGET or which >= FIRST_SLOPE:
                row[:] = terms[1] * _by_pair_year(_slope_of_log_c(which, parameters, chunk, nuggets), ends)
            else:
                row[:] = _scalar_gradient(which, terms, parameters, chunk, index[2], scaled)
        by_ends = end_gradients(index, ranges, terms[1], terms[2], smoothness)
        for row, which in zip(gradients[len(scalars) :], wanted[len(scalars) :], strict=True):
            range_gradient(index, by_ends, design[which - intercept], row)
        sum_gradients(gradients, weight, ends, chunk.cluster, by_cluster, outer_by_cluster)
        outer[: len(wanted), : len(wanted)] = outer_by_cluster.sum(axis=0)
        if surface:
            by_site = np.zeros((clusters, chunk.surface.shape[1]))
            by_pair = np.zeros((len(chunk.east), 2, 2 + len(wanted)))
            sum_site_gradients(index[2], ends, chunk.cluster, chunk.sites, by_ends, weight, gradients, by_site, by_pair)
            _fill_surface_sums(chunk, chunk.surface[surface].T, by_site, by_pair, by_cluster, outer)
    return Sums(float(np.einsum("n,n", weight, terms[0])), by_cluster, outer, outer_by_cluster)


def _by_pair_year(by_record: Floats, ends: Array) -> Floats:
    """Values [record, 1] for each pair-year. A single value is left to broadcast."""
    return by_record[0] if len(by_record) == 1 else np.repeat(by_record[:, 0], np.diff(ends, prepend=0))


def _slope_of_log_c(which: int, at: Parameters, chunk: Chunk, nuggets: Floats) -> Floats:
    """As [record, 1], the derivative of log(1 - nugget) by the central nugget or by one of its slopes."""
    if which == NUGGET:
        return -odds_ratios(at, chunk.nugget_columns) * (1 - nuggets) / (1 - at.nugget) ** 2
    return -nuggets * np.nan_to_num(list(chunk.nugget_columns.values())[which - FIRST_SLOPE])


def _fill_surface_sums(
    chunk: Chunk, basis: Floats, by_site: Floats, by_pair: Floats, by_cluster: Floats, outer: Floats
) -> None:
    """Fill the last columns of `by_cluster` and `outer`, those of `basis[site, column]`, from `sum_site_gradients`."""
    own, ends = slice(-basis.shape[1], None), basis[chunk.sites]
    by_cluster[:, own] = by_site @ basis
    for end, products in zip(ends, by_pair.transpose(1, 0, 2), strict=True):
        with_surface = products[:, :1] * ends[0] + products[:, 1:2] * ends[1]
        outer[own] += end.T @ np.hstack([products[:, 2:], with_surface])
    outer[:, own] = outer[own].T


def _scalar_gradient(which: int, terms: Floats, at: Parameters, chunk: Chunk, pair: Array, scaled: Floats) -> Floats:
    _, _, by_log_d, by_alpha, by_beta, by_power = terms
    if which in (ALPHA, BETA):
        return by_alpha if which == ALPHA else by_beta
    if which == NU:
        return by_power * at.smoothness
    if which == SMOOTHNESS:
        return by_log_d * np.log(scaled) + (by_power * at.nu if np.isfinite(at.nu) and at.nu else 0)
    return by_log_d * (at.smoothness * _log_distance_slopes(at, chunk.east, chunk.north)[which - STRETCH]).take(pair)


def _log_distance_slopes(at: Parameters, east: Floats, north: Floats) -> tuple[Floats, Floats]:
    """The derivatives of the log distance by the stretch and the shear.

    With e = |(stretch, shear)|, the squared distance is cosh(e) (east² + north²) - sinh(e) `along`.
    """
    size, cos, sin = np.log(at.anisotropy_ratio), np.cos(2 * at.anisotropy_angle), np.sin(2 * at.anisotropy_angle)
    plus, cross, twice_square = east**2 - north**2, 2 * east * north, 2 * at.distance(east, north) ** 2
    along, across = cos * plus + sin * cross, cos * cross - sin * plus
    radial = (np.sinh(size) * (east**2 + north**2) - np.cosh(size) * along) / twice_square
    turning = -(np.sinh(size) / size if size else 1.0) * across / twice_square
    return cos * radial - sin * turning, sin * radial + cos * turning
