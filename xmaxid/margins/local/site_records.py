"""Records in the form that the local kernels take: each site standardised on its own years, with its gaps last."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.form import Form


class Penalty(NamedTuple):
    """The weight of the squared shape, on records of fewer than `below` values, or on all if that is None."""

    weight: float
    below: int | None = None

    def weights(self, counts: Array) -> Floats:
        """The weight for each length of record."""
        return np.where(counts < (self.below or np.inf), self.weight, 0.0)


AUTO_PENALTY = Penalty(4.0, 50)
"""A normal prior about 0 with standard deviation 0.35, on short records. benchmarks/local_coverage.py checks it."""


@dataclass(frozen=True)
class SiteRecords:
    """Values (record, site), and the design's columns, each of shape (1 or record, 1 or site).

    The columns of the location come first, those of the log scale from `scale_at` and those of the shape from
    `shape_at`. Each part starts with its intercept.
    """

    values: Floats
    columns: tuple[Floats, ...]
    scale_at: int
    shape_at: int
    penalty: Penalty
    form: Form

    @property
    def model(self) -> Array:
        """As the kernels take it."""
        return np.array([self.scale_at, self.shape_at, self.form.sign, self.form.shape is not None], np.int64)

    @property
    def estimated(self) -> Array:
        """Which coefficients are estimated: all but a held shape."""
        return np.arange(len(self.columns)) < (len(self.columns) if self.form.shape is None else self.shape_at)

    @property
    def parts(self) -> tuple[slice, slice, slice]:
        """The columns of the location, the log scale and the shape."""
        return slice(0, self.scale_at), slice(self.scale_at, self.shape_at), slice(self.shape_at, len(self.columns))

    @property
    def slopes(self) -> list[int]:
        """The columns that are not intercepts."""
        return [j for j in range(len(self.columns)) if j not in (0, self.scale_at, self.shape_at)]

    def predict(self, coefficients: Iterable[Floats], columns: Iterable[Floats] | None = None) -> list[Floats]:
        """The location, log scale and shape from an array for each coefficient, at these columns or the fitted ones."""
        terms = [a * b for a, b in zip(coefficients, self.columns if columns is None else columns, strict=True)]
        return list(self.form.natural([np.asarray(sum(terms[part])) for part in self.parts]))

    def take(self, sites: Array | slice) -> Self:
        """Some of the sites."""
        columns = tuple(at_sites(column, sites) for column in self.columns)
        return replace(self, values=self.values[:, sites], columns=columns)


def at_sites(covariate: Array, sites: Array | slice) -> Array:
    """Some sites of a covariate of shape (1 or record, 1 or site)."""
    return covariate if covariate.shape[1] == 1 else covariate[:, sites]


@dataclass(frozen=True)
class Standardised:
    """Standardised records, a site a row. `tables` is (site, column + 1, record), the values last, zero in the gaps.

    The scale form keeps the values' zero, so there `centre` is 0 and the standardised `median` is not.
    """

    records: SiteRecords
    tables: Floats
    counts: Array
    centre: Floats
    spread: Floats
    median: Floats
    means: Floats
    deviations: Floats

    @property
    def present(self) -> Array:
        """Which entries (site, record) hold a value."""
        return np.arange(self.tables.shape[2]) < self.counts[:, None]

    @property
    def penalties(self) -> Floats:
        """The weight of the squared shape at each site."""
        return self.records.penalty.weights(self.counts)

    def predictor(self, part: slice, theta: Floats) -> Floats:
        """The location, log scale or shape (site, record) under standardised coefficients."""
        return np.einsum("sj,sjr->sr", theta[:, part], self.tables[:, part])

    def to_user(self) -> tuple[Floats, Floats]:
        """The matrix and the offset, at each site, that take standardised coefficients to the user's units."""
        location, log_scale, _ = self.records.parts
        matrix = np.eye(self.means.shape[1]) / self.deviations[:, None, :]
        for part in self.records.parts:
            matrix[:, part.start, part] -= self.means[:, part] / self.deviations[:, part]
        offset = np.zeros_like(self.means)
        if self.records.form.is_scale:
            offset[:, 0] = np.log(self.spread)
            return matrix, offset
        matrix[:, location] *= self.spread[:, None, None]
        offset[:, 0], offset[:, log_scale.start] = self.centre, np.log(self.spread)
        return matrix, offset

    def from_user(self, coefficients: Floats) -> Floats:
        """Standardised coefficients, from those in the user's units."""
        matrix, offset = self.to_user()
        return np.linalg.solve(matrix, (coefficients - offset)[..., None])[..., 0].astype(float)


def standardise(records: SiteRecords) -> Standardised:
    """The tables of sites that have passed screening. A column that is constant at a site is zero there."""
    present = np.isfinite(records.values).T
    counts = present.sum(axis=1)
    size = len(records.columns)
    tables = np.empty((counts.size, size + 1, present.shape[1]))
    for j, column in enumerate((*records.columns, records.values)):
        tables[:, j] = column.T
    median, spread = _centre_and_spread(np.where(present, tables[:, size], np.nan), counts)
    centre = median * (not records.form.is_scale)
    tables[:, size] = (tables[:, size] - centre[:, None]) / spread[:, None]
    gapped = np.flatnonzero(counts < present.shape[1])
    order = np.argsort(~present[gapped], axis=1, kind="stable")
    present = np.arange(present.shape[1]) < counts[:, None]
    packed = np.take_along_axis(tables[gapped], order[:, None], axis=2)
    tables[gapped] = np.where(present[gapped, None], packed, 0.0)

    means, deviations = np.zeros((counts.size, size)), np.ones((counts.size, size))
    for j in records.slopes:
        means[:, j] = tables[:, j].sum(axis=1) / counts
        centred = (tables[:, j] - means[:, j, None]) * present
        deviation = np.sqrt(np.einsum("sr,sr->s", centred, centred) / counts)
        varies = deviation > 1e-7 * np.abs(means[:, j])
        deviations[varies, j] = deviation[varies]
        tables[:, j] = centred * (varies / deviations[:, j])[:, None]
    return Standardised(records, tables, counts, centre, spread, (median - centre) / spread, means, deviations)


def _centre_and_spread(values: Floats, counts: Array) -> tuple[Floats, Floats]:
    """The median, and a range that a few wild values do not move and that screening keeps above zero."""
    values.sort(axis=1)
    sites, tenth = np.arange(counts.size), counts // 10
    return values[sites, counts // 2], (values[sites, counts - 1 - tenth] - values[sites, tenth]) / 3
