"""Records in the form that the local kernels take: each site standardised on its own years, with its gaps last."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.kernels.margins.family import compiled
from xmaxid.kernels.margins.likelihood import Regression, Sites
from xmaxid.kernels.margins.newton import Scratch
from xmaxid.kernels.margins.terms import TERMS
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import Form
from xmaxid.margins.observations import Observations
from xmaxid.margins.shape_prior import Penalty


@dataclass(frozen=True)
class SiteRecords:
    """Observations, and the design's columns by label, each of shape [1 or record, 1 or site].

    The columns of the location come first, those of the log scale from `scale_at` and those of the shape from
    `shape_at`. Each part starts with its intercept.
    """

    observations: Observations
    columns: Covariates
    scale_at: int
    shape_at: int
    penalty: Penalty
    form: Form

    @property
    def model(self) -> Regression:
        """As the kernels take it."""
        family, is_held = self.form.family, self.form.shape is not None
        return Regression(
            compiled(family.kernels), self.scale_at, self.shape_at, self.form.sign, is_held, family.shape_limit
        )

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

    def predictors(self, coefficients: Iterable[Floats], columns: Covariates | None = None) -> list[Floats]:
        """The three predictors from an array for each coefficient, at these columns or the fitted ones."""
        terms = [a * b for a, b in zip(coefficients, (columns or self.columns).values(), strict=True)]
        return [np.asarray(sum(terms[part])) for part in self.parts]

    def distribution(self, predictors: Iterable[Floats]) -> Distribution:
        """A shape that is extrapolated stays within the limit of the fit."""
        first, second, shape = predictors
        limit = self.form.family.shape_limit
        return self.form.distribution([first, second, np.clip(shape, -limit, limit)])

    def take(self, sites: Array | slice) -> Self:
        """Some of the sites."""
        return replace(self, observations=self.observations[:, sites], columns=at_sites(self.columns, sites))


@dataclass(frozen=True)
class Standardised:
    """Standardised records, a site a row. `tables` holds the table of each kernel `Site`, with zero in the gaps.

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
    def values(self) -> Floats:
        """[site, record]"""
        return self.tables[:, len(self.records.columns)]

    @property
    def exact(self) -> Array:
        """Which entries [site, record] hold a value that is not censored."""
        is_plain = self.records.observations.censored is None
        return self.present if is_plain else self.tables[:, len(self.records.columns) + 1] > 0

    @property
    def present(self) -> Array:
        """Which entries (site, record) hold a value."""
        return np.arange(self.tables.shape[2]) < self.counts[:, None]

    @property
    def penalties(self) -> Floats:
        """The weight of the squared shape at each site."""
        return self.records.penalty.weights(self.counts, self.exact.sum(axis=1))

    def sites(self, some: Array | slice = slice(None)) -> Sites:
        """As the kernels take them."""
        return Sites(self.tables[some], self.counts[some], self.penalties[some])

    def scratch(self) -> Scratch:
        size = len(self.records.columns)
        system, factor = np.zeros((2, size + 1, size))
        return Scratch(np.empty((TERMS, self.tables.shape[2])), system, factor, np.zeros(size), np.zeros(size))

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
    observations, size = records.observations, len(records.columns)
    present = observations.observed.T
    counts = present.sum(axis=1)
    rows = [*records.columns.values(), observations.values]
    if observations.censored is not None or observations.shares is not None:
        rows += [observations.exact, np.ones(()) if observations.shares is None else observations.shares]
    tables = np.empty((counts.size, len(rows), present.shape[1]))
    for j, row in enumerate(rows):
        tables[:, j] = row.T
    median, spread = _centre_and_spread(tables[:, size], observations.exact.T)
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


def _centre_and_spread(values: Floats, exact: Array) -> tuple[Floats, Floats]:
    """The median, and a range that a few wild values do not move and that screening keeps above zero."""
    ordered = np.where(exact, values, np.nan)
    ordered.sort(axis=1)
    counts = exact.sum(axis=1)
    sites, tenth = np.arange(counts.size), counts // 10
    return ordered[sites, counts // 2], (ordered[sites, counts - 1 - tenth] - ordered[sites, tenth]) / 3
