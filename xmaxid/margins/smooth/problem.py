"""The sums over a [record, site] matrix that fitting needs, without forming the full design matrix.

Most terms vary only by site or only by record, so their sums are small matrix products.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.formula.sample import stack
from xmaxid.margins.protocol import PREDICTORS
from xmaxid.margins.smooth.algebra import Arrow
from xmaxid.margins.smooth.likelihood import Weights, scale_floor
from xmaxid.margins.smooth.term_blocks import TermLayout

_MOST_NUMBERS = 50_000_000  # 400 MB of doubles for one term's columns.


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    """Columns as [1 or record, 1 or site, column], and the positions of their coefficients."""

    columns: Floats
    where: Array

    def per_site(self, weights: Floats) -> Floats:
        """The weighted sum over records, [site, column]."""
        return _sum_first_axis(weights, self.columns)

    def per_record(self, weights: Floats) -> Floats:
        """The weighted sum over sites, [record, column]."""
        return _sum_first_axis(weights.T, self.columns.swapaxes(0, 1))

    def cross(self, weights: Floats, other: "ColumnBlock") -> Floats:
        """The weighted products with another's columns, summed over all the data."""
        if other.columns.shape[0] == 1:
            sums = self.per_site(weights).T
            return sums @ other.columns[0] if other.columns.shape[1] > 1 else sums.sum(1)[:, None] * other.columns[0]
        if other.columns.shape[1] == 1:
            return self.per_record(weights).T @ other.columns[:, 0]
        if 1 in self.columns.shape[:2]:
            return other.cross(weights, self).T
        return np.tensordot(self.columns * weights[:, :, None], other.columns, ((0, 1), (0, 1)))

    def times(self, coefficients: Floats) -> Floats:
        """The sum of the columns' effects, for one vector of coefficients or one for each record."""
        own = coefficients[..., self.where]
        if own.ndim == 1:
            return self.columns @ own
        return own @ self.columns[0].T if len(self.columns) == 1 else (self.columns @ own[:, :, None])[:, :, 0]


def _sum_first_axis(weights: Floats, columns: Floats) -> Floats:
    if columns.shape[0] == 1:
        return weights.sum(axis=0)[:, None] * columns[0]
    if columns.shape[1] == 1:
        return weights.T @ columns[:, 0]
    return np.einsum("ab,abp->bp", weights, columns)


class Problem:
    """Standardised values [record, site] and the columns of the three predictors."""

    def __init__(self, layout: TermLayout, values: Floats, covariates: Covariates) -> None:
        self.layout, self.observed = layout, np.isfinite(values)
        self.values = np.where(self.observed, values, 0)
        self.floor = scale_floor(values[self.observed])
        self.blocks = [self._blocks(predictor, covariates) for predictor in range(len(PREDICTORS))]

    def _blocks(self, predictor: int, covariates: Covariates) -> list[ColumnBlock]:
        for basis, _ in self.layout.bases(predictor):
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
        return [
            ColumnBlock(np.nan_to_num(columns).reshape((1,) * (3 - columns.ndim) + columns.shape), where)
            for columns, where in self.layout.blocks(predictor, covariates)
        ]

    def without(self, record: int) -> "Problem":
        """The same problem with one record made a gap."""
        result = copy(self)
        result.observed = self.observed & (np.arange(len(self.observed)) != record)[:, None]
        return result

    def predictors(self, coefficients: Floats) -> list[Floats]:
        """Location, log scale and shape, for one vector of coefficients or one for each record."""
        results = []
        for predictor, blocks in enumerate(self.blocks):
            effects = (
                coefficients[..., self.layout.site_effects(predictor)]
                if predictor in self.layout.with_site_effects
                else 0.0
            )
            results.append(sum((block.times(coefficients) for block in blocks), np.asarray(effects)))
        return results

    def record_gradients(self, gradients: Sequence[Floats]) -> Floats:
        """Each record's gradient, [record, coefficient], from the gradients of the predictors."""
        result = np.empty((len(self.values), self.layout.size))
        for predictor, gradient in enumerate(gradients):
            for block in self.blocks[predictor]:
                result[:, block.where] = block.per_record(gradient)
            if predictor in self.layout.with_site_effects:
                result[:, self.layout.site_effects(predictor)] = gradient
        return result

    def information(self, weights: Weights) -> Arrow:
        """Minus the Hessian by the coefficients, from that by the predictors."""
        layout, count = self.layout, len(self.layout.with_site_effects)
        shared = np.zeros((layout.shared, layout.shared))
        cross, effects = np.zeros((layout.sites, count, layout.shared)), np.zeros((layout.sites, count, count))
        for (first, second), weight in weights.items():
            for number, left in enumerate(self.blocks[first]):
                for right in self.blocks[second][number if first == second else 0 :]:
                    product = left.cross(weight, right)
                    shared[left.where[:, None], right.where] = shared.T[left.where[:, None], right.where] = product
            for own, other in {(first, second), (second, first)}:
                if own in layout.with_site_effects:
                    effect = layout.with_site_effects.index(own)
                    for block in self.blocks[other]:
                        cross[:, effect, block.where] = block.per_site(weight)
                    if other in layout.with_site_effects:
                        effects[:, effect, layout.with_site_effects.index(other)] = weight.sum(axis=0)
        return Arrow(shared, cross, effects)
