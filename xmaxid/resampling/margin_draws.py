"""Draws of the margins' error at many sites together. They need no seed, so bounds do not move with one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy.special import ndtri

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.joint_law import cholesky_root, even_points
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.margins.recording import Recording
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks

# The k-th from each end of n draws bound the truth with confidence 1 - 2k / (n + 1). So each count of draws is one less
# than a round number, and it is the lower the more a draw costs. At a single site a draw is one formula, and the
# margins' law gives 1,023.
JOINT_DRAWS = 255  # Each measures thousands of fields. Even points are balanced in powers of two.
REFITS = 119  # Each also fits a simulated record. The third from each end are exactly the 95% bounds.


class ScoreSource(Protocol):
    def draw(self, ranges: Floats, seed: int, start: int, stop: int) -> Floats:
        """The scores of yearly maxima, as [year, site]."""


def fixed_normals(count: int, axes: int) -> Floats:
    """Standard normal values [count, axes] that are evenly spread."""
    return np.asarray(ndtri(even_points(2 ** count.bit_length() - 1, axes)[:count]))


@dataclass(frozen=True)
class Shifted:
    """Margins with `shifts[..., 3]` added to the location, the log scale and the shape."""

    margins: ParametricMargins
    shifts: Floats

    def each_at(self, draws: Sequence["Shifted"], covariates: Covariates, site: Array) -> list[Distribution]:
        unshifted = self.margins.each_at([own.margins for own in draws], covariates, site)
        return [own._shifted(distribution) for own, distribution in zip(draws, unshifted, strict=True)]

    def at(self, covariates: Covariates, site: Array) -> Distribution:
        return self._shifted(self.margins.at(covariates, site))

    def _shifted(self, own: Distribution) -> Distribution:
        location, log_scale, shape = np.moveaxis(self.shifts, -1, 0)
        scale = own.scale * np.exp(log_scale)
        return replace(own, location=own.location + location, scale=scale, shape=own.shape + shape)


def unseen_spreads(margins: ParametricMargins, climates: Sequence[Covariates], site: Array) -> list[Floats] | None:
    """For each climate, a square root [..., 3, column] of the covariance that refits cannot show: of the location,
    log scale and shape. The climates share the columns, so a new place's own trend shows in their difference."""
    if (site >= 0).all() or (unseen := margins.joint_law(climates, site).unseen) is None:
        return None
    *changes, first = np.split(cholesky_root(np.nan_to_num(unseen)), len(climates), axis=-2)
    roots = zip(climates, [first, *(first + change for change in changes)], strict=True)
    return [margins.form.natural_changes(margins.at(climate, site).location, own) for climate, own in roots]


class MarginDraws(NamedTuple):
    """The `fitted` margins and those of each draw, narrowed to some places, and those places' indices in them.

    There are `count` draws, of which margins without a distribution have none.
    """

    fitted: Any
    drawn: Sequence[ParametricMargins]
    site: Array
    count: int  # type: ignore[assignment]
    are_refits: bool


def with_errors(margins: ParametricMargins, errors: Floats) -> list[ParametricMargins]:
    return [margins.with_coefficients(margins.coefficients + error) for error in errors]


def _refit_error(
    index: int,
    margins: ParametricMargins,
    values: Floats,
    recording: Recording,
    covariates: Covariates,
    simulator: ScoreSource,
    ranges: Floats,
) -> Floats:
    scores = simulator.draw(ranges, 0, index * len(values), (index + 1) * len(values))
    scores = np.where(np.isnan(values), np.nan, scores)
    refitted, _ = recording.refit(margins, scores, covariates)
    return np.nan_to_num(refitted.coefficients - margins.coefficients)


def drawn_margins(
    model: Model, site: Array, covariates: Covariates, simulator: ScoreSource, ranges: Floats, progress: bool | None
) -> MarginDraws:
    """The draws at `site` [1, place], where the `simulator` makes records with `ranges`.

    Margins that pool the sites know how each year moves them, which keeps the dependence between sites. One site's
    record is too short for that, so the others are refitted to simulated records.
    """
    (own,), index = model.parametric.narrowed([], site, covariates)
    errors = own.coefficient_errors(JOINT_DRAWS)
    if errors is not None:
        return MarginDraws(own, with_errors(own, errors), index, JOINT_DRAWS, are_refits=False)
    recording, covariates = model.recording.take(site[0]), at_sites(model.margin_covariates, site[0])
    shared = own, model.record[:, site[0]], recording, covariates, simulator, ranges
    label = "Refitting the margins"
    refitted = map_tasks(_refit_error, range(REFITS), *shared, label=label, unit="refits", progress=progress)
    return MarginDraws(own, with_errors(own, np.array(refitted)), index, REFITS, are_refits=True)
