"""The log-likelihood of one chunk of pairs, and the small sums that a fit needs of it."""

import functools
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.nugget_model import nuggets_of, odds_ratios
from xmaxid.dependence.parameters import Parameters
from xmaxid.geometry.pairs import Pairs
from xmaxid.kernels.density import pair_sums as rows
from xmaxid.kernels.density.pair_sums import (
    FIRST_SLOPE,
    fill_gradients,
    list_pair_years,
    sum_gradients,
    sum_site_gradients,
)

_LARGEST_LOG_RANGE = 100.0  # Trial steps are clipped to this, so that squares and ratios of ranges stay finite.
_PAIRS_TO_KEEP_A_DESIGN = 10  # With so many pairs a site, covariates by site-year take under a byte a pair-year each.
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

    `slot[record, site]` is a position in `scores`, or -1. `cluster` has the number of each record's cluster, from 0,
    and a run is a stretch of records with the same. `spans` has each pair's east² + north², east² - north² and
    2 east north. `surface` has the last columns as [column, site], if they are many and the same in every record, and
    `columns` has the others.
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
        self.sites, self.weight = local.astype(np.int32).reshape(2, -1), np.array(pairs.weight, float)
        east, north = np.array([pairs.east, pairs.north], float)
        self.spans = np.array([east**2 + north**2, east**2 - north**2, 2 * east * north])

        scores = scores.take(sites, axis=1)
        present = np.isfinite(scores)
        self.scores = np.asarray(scores[present], dtype=float)
        self.slot = np.full(scores.shape, -1, dtype=np.int32)
        self.slot[present] = np.arange(len(self.scores), dtype=np.int32)

        counts = np.count_nonzero(present.T[self.sites[0]] & present.T[self.sites[1]], axis=0)
        ends_a_run = np.append(cluster[1:] != cluster[:-1], True)
        self.run_ends, self.run_clusters = np.cumsum(counts)[ends_a_run], cluster[ends_a_run]
        self.pair_years, self.clusters = int(counts.sum()), int(cluster.max()) + 1

        columns = [column if column.shape[1] == 1 else column.take(sites, axis=1) for column in columns]
        steady = len(list(itertools.takewhile(lambda column: column.shape == (1, len(sites)), columns[::-1])))
        split = len(columns) - (steady if steady >= _FEWEST_SURFACE_COLUMNS else 0)
        self.columns, self.surface = columns[:split], np.array(columns[split:], float).reshape(-1, len(sites))
        # The matrix of days is mostly gaps, so its design is small, and slow to gather.
        is_small = density is not None or _PAIRS_TO_KEEP_A_DESIGN * len(sites) <= len(pairs)
        self._kept_design = self._gathered_design() if is_small else None

    def __sizeof__(self) -> int:
        return sum(value.nbytes for value in (*vars(self).values(), *self.columns) if isinstance(value, np.ndarray))

    def design(self) -> tuple[Floats, Array]:
        """By site-year: a row for each of the `columns`, and the site if there is a surface."""
        return self._kept_design or self._gathered_design()

    def _gathered_design(self) -> tuple[Floats, Array]:
        present, design = self.slot >= 0, np.empty((len(self.columns), len(self.scores)))
        for row, column in zip(design, self.columns, strict=True):
            row[:] = np.broadcast_to(column, present.shape)[present]
        every_site = np.broadcast_to(np.arange(present.shape[1]), present.shape)
        return design, every_site[present] if len(self.surface) else np.empty(0, int)

    def ranges(self, log_range: Sequence[float], design: Floats, site: Array) -> Floats:
        """The range of each site-year."""
        first_of_surface = 1 + len(design)
        logs = np.einsum("t,ts->s", log_range[1:first_of_surface], design) + log_range[0]
        if len(self.surface):
            logs += np.einsum("t,ts->s", log_range[first_of_surface:], self.surface).take(site)
        return np.asarray(np.exp(logs.clip(-_LARGEST_LOG_RANGE, _LARGEST_LOG_RANGE)))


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
    first_of_surface = FIRST_SLOPE + len(parameters.nugget_slopes) + 1 + len(chunk.columns)
    surface = [which - first_of_surface for which in wanted if which >= first_of_surface]
    size = len(wanted) - len(surface)
    by_cluster, outer = np.zeros((chunk.clusters, len(wanted))), np.zeros((len(wanted), len(wanted)))
    outer_by_cluster = np.zeros((chunk.clusters, size, size))
    if not chunk.pair_years:
        return Sums(0.0, by_cluster, outer, outer_by_cluster)

    family, smoothness = FAMILIES[parameters.family], float(parameters.smoothness)
    squares, log_distance_slopes = _squared_distances(parameters, chunk.spans)
    shared, log_shared_slopes = _shared_by_record(parameters, chunk)
    index = np.empty((rows.INDEX_ROWS, chunk.pair_years), np.int32)
    inputs = np.empty((rows.INPUT_ROWS, chunk.pair_years))
    design, site = chunk.design()
    ranges, weight = chunk.ranges(parameters.log_range, design, site), inputs[rows.WEIGHT]
    list_pair_years(chunk.slot, chunk.sites, chunk.weight, squares, ranges, shared, smoothness, index, inputs)
    pair_terms = chunk.density or (family.quick_terms if quick and family.quick_terms else family.pair_terms)
    arguments = chunk.scores, index[rows.FIRST], index[rows.SECOND], inputs[rows.C], inputs[rows.D]
    terms = pair_terms(family.shape(parameters), *arguments, gradient=bool(wanted))

    if wanted:
        gradients = np.empty((rows.ENDS + size, chunk.pair_years))
        nu = float(parameters.nu) if math.isfinite(parameters.nu) else 0.0
        slopes = log_shared_slopes, log_distance_slopes, design
        fill_gradients(index, inputs, terms, np.array(wanted), smoothness, nu, *slopes, gradients)
        sum_gradients(gradients[rows.ENDS :], weight, chunk.run_ends, chunk.run_clusters, by_cluster, outer_by_cluster)
        outer[:size, :size] = outer_by_cluster.sum(axis=0)
    if surface:
        by_site = np.zeros((chunk.clusters, chunk.surface.shape[1]))
        by_pair = np.zeros((len(chunk.weight), 2, len(gradients)))
        sum_site_gradients(index, weight, gradients, chunk.cluster, chunk.sites, by_site, by_pair)
        _fill_surface_sums(chunk, chunk.surface[surface].T, by_site, by_pair, by_cluster, outer)
    return Sums(float(np.einsum("n,n", weight, terms[0])), by_cluster, outer, outer_by_cluster)


def _shared_by_record(at: Parameters, chunk: Chunk) -> tuple[Floats, Floats]:
    """1 less each record's nugget, and the derivatives of its log by the central nugget and by each of its slopes."""
    shared, slopes = np.empty(len(chunk.slot)), np.empty((1 + len(at.nugget_slopes), len(chunk.slot)))
    nuggets = nuggets_of(at, chunk.nugget_columns)[:, 0]
    shared[:] = 1 - nuggets
    slopes[0] = -odds_ratios(at, chunk.nugget_columns)[:, 0] * shared / (1 - at.nugget) ** 2
    for row, column in zip(slopes[1:], chunk.nugget_columns.values(), strict=False):
        row[:] = -nuggets * np.nan_to_num(column[:, 0])
    return shared, slopes


def _squared_distances(at: Parameters, spans: Floats) -> tuple[Floats, Floats]:
    """Each pair's squared distance, and the derivatives of its log distance by the stretch and the shear.

    With e = |(stretch, shear)|, the squared distance is cosh(e) times the first of the `spans`, less sinh(e) times
    the other two along the direction of (stretch, shear).
    """
    size, cos, sin = math.log(at.anisotropy_ratio), math.cos(2 * at.anisotropy_angle), math.sin(2 * at.anisotropy_angle)
    cosh, sinh = math.cosh(size), math.sinh(size)
    radial = np.array([sinh, -cosh * cos, -cosh * sin]) / 2
    turning = (sinh / size if size else 1.0) * np.array([0.0, sin, -cos]) / 2
    factors = [cosh, -sinh * cos, -sinh * sin], cos * radial - sin * turning, sin * radial + cos * turning
    products = np.einsum("ij,jp->ip", factors, spans)
    return products[0], products[1:] / products[0]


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
