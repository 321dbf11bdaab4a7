"""The sums over a [record, site] matrix that fitting needs, without forming the full design matrix.

Most terms vary only by site or only by record, so their sums are small matrix products.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.formula.design import Basis
from xmaxid.formula.sample import stack
from xmaxid.margins import likelihood
from xmaxid.margins.additive.algebra import Arrow
from xmaxid.margins.additive.channels import Channels, Surface
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.likelihood import Weights
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import PREDICTORS

_MOST_NUMBERS = 50_000_000  # 400 MB of doubles for one term's columns.
_FEWEST_SITES_OF_A_SURFACE = 30  # It changes only the speed.


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """Columns as [1 or record, 1 or site, column], and the positions of their coefficients.

    The columns of a slope by place are kept apart from their `multiplier`, so that they need vary only by site.
    """

    columns: Floats
    where: Array
    multiplier: Floats | None = None

    @property
    def is_surface(self) -> bool:
        """Whether the columns vary by site alone, at so many sites that one channel for them all saves time."""
        records, sites, _ = self.columns.shape
        return records == 1 and sites >= _FEWEST_SITES_OF_A_SURFACE

    def by_channel(self, weights: Floats) -> Floats:
        """The weighted sum over records, [site, channel]."""
        return _times(weights, self.multiplier).sum(axis=0)[:, None] if self.is_surface else self.per_site(weights)

    def per_site(self, weights: Floats) -> Floats:
        """The weighted sum over records, [site, column]."""
        return _sum_first_axis(_times(weights, self.multiplier), self.columns)

    def per_record(self, weights: Floats) -> Floats:
        """The weighted sum over sites, [record, column]."""
        return _sum_first_axis(_times(weights, self.multiplier).T, self.columns.swapaxes(0, 1))

    def cross(self, weights: Floats, other: "ColumnBlock") -> Floats:
        """The weighted products with another's columns, summed over all the data."""
        if 1 in self.columns.shape[:2] and 1 not in other.columns.shape[:2]:
            return other.cross(weights, self).T
        weights = _times(weights, other.multiplier)
        if other.columns.shape[0] == 1:
            sums = self.per_site(weights).T
            return sums @ other.columns[0] if other.columns.shape[1] > 1 else sums.sum(1)[:, None] * other.columns[0]
        if other.columns.shape[1] == 1:
            return self.per_record(weights).T @ other.columns[:, 0]
        weighted = self.columns * _times(weights, self.multiplier)[:, :, None]
        return np.tensordot(weighted, other.columns, ((0, 1), (0, 1)))

    def times(self, coefficients: Floats) -> Floats:
        """The sum of the columns' effects, for one vector of coefficients or one for each record."""
        own = coefficients[..., self.where]
        if own.ndim == 1:
            return _times(self.columns @ own, self.multiplier)
        total = own @ self.columns[0].T if len(self.columns) == 1 else (self.columns @ own[:, :, None])[:, :, 0]
        return _times(total, self.multiplier)


def _times(values: Floats, multiplier: Floats | None) -> Floats:
    return values if multiplier is None else values * multiplier


def _sum_first_axis(weights: Floats, columns: Floats) -> Floats:
    if columns.shape[0] == 1:
        return weights.sum(axis=0)[:, None] * columns[0]
    if columns.shape[1] == 1:
        return weights.T @ columns[:, 0]
    return np.einsum("ab,abp->bp", weights, columns)


class Problem:
    """Standardised values [record, site] and the columns of the three predictors."""

    def __init__(
        self, layout: TermLayout, observations: Observations, covariates: Covariates, floor: float | None = None
    ) -> None:
        self.layout, self.observations, self.observed = layout, observations, observations.observed
        self.values = np.where(self.observed, observations.values, 0)
        self.floor = likelihood.scale_floor(self.values[self.observed], layout.form) if floor is None else floor
        self.blocks = [self._blocks(predictor, covariates) for predictor in range(len(PREDICTORS))]
        surfaces = [block for own in self.blocks for block in own if block.is_surface]
        self.channels = Channels(layout.shared, [Surface(block.where, block.columns[0]) for block in surfaces])
        self._channels_of = {block: np.array([channel]) for channel, block in enumerate(surfaces)}
        for block in (block for own in self.blocks for block in own if not block.is_surface):
            self._channels_of[block] = len(surfaces) + np.searchsorted(self.channels.others, block.where)
        self.multipliers = [
            None if effect.slope is None else np.nan_to_num(effect.multiplier(covariates)) for effect in layout.effects
        ]

    def _blocks(self, predictor: int, covariates: Covariates) -> list[ColumnBlock]:
        """The predictor's columns, joined where they have one shape and no multiplier."""
        first = self.layout.intercepts[predictor]
        groups: dict[object, list[ColumnBlock]] = {(): [ColumnBlock(np.ones((1, 1, 1)), np.array([first]))]}
        for basis, where in self.layout.bases(predictor):
            self._check(basis, covariates)
            columns = basis.plain_columns(covariates, blank=0.0)
            multiplier = None if basis.term.by is None else np.nan_to_num(basis.multiplier(covariates))
            block = ColumnBlock(np.array(columns, ndmin=3, copy=None), np.arange(where.start, where.stop), multiplier)
            groups.setdefault(columns.shape[:-1] if multiplier is None else basis, []).append(block)
        return [
            ColumnBlock(
                np.concatenate([block.columns for block in group], axis=-1) if len(group) > 1 else group[0].columns,
                np.concatenate([block.where for block in group]),
                group[0].multiplier,
            )
            for group in groups.values()
        ]

    def _check(self, basis: Basis, covariates: Covariates) -> None:
        missing = ~np.isfinite(stack(basis.term, covariates)).all(axis=-1)
        if (missing & self.observed).any():
            raise InputError(f"A covariate of {basis.term.label} is missing where there are data. Fill it.")
        if missing.size * basis.size > _MOST_NUMBERS:
            raise InputError(
                f"The term {basis.term.text} has {basis.size} coefficients at each of {missing.size} places and "
                "times, which needs too much memory. Use a smaller k, fewer sites, or ",
                Argument("margins", "local"),
                ".",
            )

    def terms(self, predictors: Sequence[Floats]) -> likelihood.Terms:
        return likelihood.terms(self.observations, predictors, self.layout.form, self.floor)

    def without(self, record: int) -> "Problem":
        """The same problem with one record made a gap."""
        return self.keeping((np.arange(len(self.observed)) != record)[:, None])

    def keeping(self, where: Array) -> "Problem":
        """The same problem with gaps everywhere else."""
        result = copy(self)
        result.observations = self.observations.with_values(np.where(where, self.observations.values, np.nan))
        result.observed = result.observations.observed
        return result

    def predictors(self, coefficients: Floats) -> list[Floats]:
        """The three predictors, for one vector of coefficients or one for each record."""
        results = [sum((block.times(coefficients) for block in blocks), np.zeros(())) for blocks in self.blocks]
        for index, (effect, multiplier) in enumerate(zip(self.layout.effects, self.multipliers, strict=True)):
            own = _times(coefficients[..., self.layout.site_effects(index)], multiplier)
            results[effect.predictor] = results[effect.predictor] + own
        return results

    def record_gradients(self, gradients: Sequence[Floats]) -> Floats:
        """Each record's gradient, [record, coefficient], from the gradients of the predictors."""
        result = np.empty((len(self.values), self.layout.size))
        for gradient, blocks in zip(gradients, self.blocks, strict=True):
            for block in blocks:
                result[:, block.where] = block.per_record(gradient)
        for index, (effect, multiplier) in enumerate(zip(self.layout.effects, self.multipliers, strict=True)):
            result[:, self.layout.site_effects(index)] = _times(gradients[effect.predictor], multiplier)
        return result

    def information(self, weights: Weights) -> Arrow:
        """Minus the Hessian by the coefficients, from that by the predictors."""
        shared = np.zeros((self.layout.shared, self.layout.shared))
        for (first, second), weight in weights.items():
            for number, left in enumerate(self.blocks[first]):
                for right in self.blocks[second][number if first == second else 0 :]:
                    product = left.cross(weight, right)
                    shared[left.where[:, None], right.where] = shared.T[left.where[:, None], right.where] = product
        effects = effect_information(self.layout, self.multipliers, weights)
        return Arrow(shared, self.cross_information(weights), effects, self.channels)

    def cross_information(self, weights: Weights) -> Floats:
        """The block [site, effect, channel] of the information."""
        channels = len(self.channels.surfaces) + len(self.channels.others)
        cross = np.zeros((self.layout.sites, len(self.multipliers), channels))
        for index, (effect, multiplier) in enumerate(zip(self.layout.effects, self.multipliers, strict=True)):
            for other, blocks in enumerate(self.blocks):
                if (weight := _between(weights, effect.predictor, other)) is not None:
                    weight = _times(weight, multiplier)
                    for block in blocks:
                        cross[:, index, self._channels_of[block]] = block.by_channel(weight)
        return cross


def effect_information(layout: TermLayout, multipliers: Sequence[Floats | None], weights: Weights) -> Floats:
    """The block [site, effect, effect] of the information."""
    result = np.zeros((next(iter(weights.values())).shape[1], len(multipliers), len(multipliers)))
    for first, second in combinations_with_replacement(range(len(multipliers)), 2):
        if (weight := _between(weights, layout.effects[first].predictor, layout.effects[second].predictor)) is not None:
            products = _times(_times(weight, multipliers[first]), multipliers[second])
            result[:, first, second] = result[:, second, first] = products.sum(axis=0)
    return result


def _between(weights: Weights, first: int, second: int) -> Floats | None:
    return weights.get((min(first, second), max(first, second)))
