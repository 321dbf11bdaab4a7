"""The three predictors and their covariance at any covariates, a bounded number of points at a time."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula.design import Basis
from xmaxid.formula.sample import stack
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.smooth.uncertainty import Uncertainty

_NUMBERS_A_CHUNK = 2_000_000  # 16 MB of doubles.

Blocks = list[list[tuple[Floats, Array]]]


def in_chunks(function: Callable[..., Floats], covariates: Covariates, others: Sequence[Array], width: int) -> Floats:
    """`function(covariates, *others)`, which returns [result, ...] on the common shape and needs `width` numbers a
    point. The longest axis is halved until the pieces are small."""
    shape = np.broadcast_shapes(*(np.shape(array) for array in (*covariates.values(), *others)))
    if np.prod(shape) * width <= _NUMBERS_A_CHUNK or max(shape, default=1) == 1:
        return function(covariates, *others)
    axis = int(np.argmax(shape)) - len(shape)

    def half(array: Array, which: int) -> Array:
        return np.array_split(array, 2, axis)[which] if np.ndim(array) >= -axis and array.shape[axis] > 1 else array

    halves = [
        in_chunks(function, {n: half(a, i) for n, a in covariates.items()}, [half(a, i) for a in others], width)
        for i in (0, 1)
    ]
    return np.concatenate(halves, axis)


def needed(names: Sequence[str], covariates: Covariates) -> dict[str, Floats]:
    """Those of the named covariates that were given, as arrays. A term that lacks one reports it."""
    return {name: np.asarray(covariates[name], float) for name in names if name in covariates}


def check_given(layout: TermLayout, covariates: Covariates) -> None:
    """Raise the `InputError` of the first term that lacks a covariate."""
    for design in layout.designs:
        for basis in design.bases:
            stack(basis.term, dict.fromkeys(covariates, np.zeros(())))


def predictor_values(layout: TermLayout, coefficients: Floats, covariates: Covariates, site: Array) -> list[Floats]:
    """The three predictors, each on the common shape of what it depends on.

    `coefficients` may have a second axis, of several vectors, which the results then have last.
    """
    several, results = (..., *(None,) * (coefficients.ndim - 1)), []
    for predictor, intercept in enumerate(layout.intercepts):
        total = coefficients[intercept]
        for basis, where in layout.bases(predictor):
            term = partial(_term_values, basis, coefficients[where].reshape(basis.size, -1))
            values = np.moveaxis(in_chunks(term, needed(basis.term.names, covariates), (), basis.size), 0, -1)
            values = values if coefficients.ndim > 1 else values[..., 0]
            total = total + (values if basis.term.by is None else values * basis.multiplier(covariates)[several])
        results.append(np.asarray(total))
    for index, effect in enumerate(layout.effects):
        own = np.where((site >= 0)[several], coefficients[layout.site_effects(index)][site], 0.0)
        results[effect.predictor] = results[effect.predictor] + own * effect.multiplier(covariates)[several]
    return results


def stacked_predictors(layout: TermLayout, coefficients: Floats, covariates: Covariates, site: Array) -> Floats:
    """The predictors as [..., 3]."""
    return np.stack(np.broadcast_arrays(*predictor_values(layout, coefficients, covariates, site), site)[:3], axis=-1)


def effect_loadings(layout: TermLayout, covariates: Covariates) -> Floats:
    """How far a unit of each site effect moves each predictor, as [..., 3, effect]."""
    multipliers = [effect.multiplier(covariates) for effect in layout.effects]
    result = np.zeros((*np.broadcast_shapes(*(each.shape for each in multipliers)), 3, len(multipliers)))
    for index, (effect, multiplier) in enumerate(zip(layout.effects, multipliers, strict=True)):
        result[..., effect.predictor, index] = multiplier
    return result


def covariance(layout: TermLayout, uncertainty: Uncertainty, covariates: Covariates, site: Array) -> Floats:
    """The predictors' covariance, as [..., 3, 3]."""
    blocks, loadings = (
        [layout.blocks(predictor, covariates) for predictor in range(3)],
        effect_loadings(layout, covariates),
    )
    shape = np.broadcast_shapes(site.shape, *(array.shape for array in covariates.values()))
    fitted, matrix = (site >= 0)[..., None, None], uncertainty.covariance
    result = shared_covariance(blocks, matrix.shared, shape)
    result += loadings @ np.where(fitted, matrix.effects[site], uncertainty.new_site) @ loadings.mT
    if layout.effects and fitted.any():
        cross = matrix.cross[site] * fitted
        for predictor, own in enumerate(blocks):
            with_effects = sum(np.vecdot(cross[..., where], columns[..., None, :]) for columns, where in own)
            term = np.vecdot(loadings, np.asarray(with_effects)[..., None, :])
            result[..., predictor] += term
            result[..., predictor, :] += term
    return result


def new_place_covariance(layout: TermLayout, shrinkage: Floats, spread: Floats, covariates: Covariates) -> Floats:
    """The covariance [..., 3, 3] from a surface's error between the sites, and from a new place's own effects."""
    blocks, loadings = (
        [layout.blocks(predictor, covariates) for predictor in range(3)],
        effect_loadings(layout, covariates),
    )
    shape = np.broadcast_shapes(*(array.shape for array in covariates.values()))
    return np.asarray(shared_covariance(blocks, shrinkage, shape) + loadings @ spread @ loadings.mT)


def shared_covariance(blocks: Blocks, matrix: Floats, shape: tuple[int, ...]) -> Floats:
    """The predictors' covariance, [*shape, 3, 3], that comes from a covariance of the shared coefficients."""
    result = np.zeros((*shape, 3, 3))
    for first, second in zip(*np.triu_indices(3), strict=True):
        total = np.zeros(())
        for one in blocks[first]:
            for other in blocks[second]:
                (small, rows), (large, columns) = sorted((one, other), key=lambda block: block[0].size)
                total = total + np.vecdot(np.tensordot(small, matrix[np.ix_(rows, columns)], 1), large)
        result[..., first, second] = result[..., second, first] = total
    return result


def _term_values(basis: Basis, coefficients: Floats, covariates: Covariates) -> Floats:
    return np.moveaxis(basis.plain_columns(covariates) @ coefficients, -1, 0)
