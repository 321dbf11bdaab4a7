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
    """Location, log scale and shape, each on the common shape of what it depends on."""
    results = []
    for predictor, intercept in enumerate(layout.intercepts):
        total = coefficients[intercept] + _effects(layout, predictor, coefficients, site)
        for basis, where in layout.bases(predictor):
            term = partial(_term_values, basis, coefficients[where])
            total = total + in_chunks(term, needed(basis.term.names, covariates), (), basis.size)[0]
        results.append(np.asarray(total))
    return results


def moments(
    layout: TermLayout, coefficients: Floats, uncertainty: Uncertainty | None, covariates: Covariates, site: Array
) -> tuple[Floats, Floats]:
    """The predictors as [..., 3] and their covariance as [..., 3, 3], which is NaN without an `uncertainty`."""
    blocks = [layout.blocks(predictor, covariates) for predictor in range(3)]
    means = [
        sum((columns @ coefficients[where] for columns, where in own), _effects(layout, predictor, coefficients, site))
        for predictor, own in enumerate(blocks)
    ]
    mean = np.stack(np.broadcast_arrays(*means, site)[:3], axis=-1)
    if uncertainty is None:
        return mean, np.full((3, 3), np.nan)
    covariance = shared_covariance(blocks, uncertainty.covariance.shared, mean.shape[:-1])
    covariance += (site < 0)[..., None, None] * uncertainty.new_site
    if (site >= 0).any():
        _add_effects(covariance, layout, blocks, uncertainty, site)
    return mean, covariance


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


def _add_effects(covariance: Floats, layout: TermLayout, blocks: Blocks, uncertainty: Uncertainty, site: Array) -> None:
    fitted = site >= 0
    for effect, own in enumerate(layout.with_site_effects):
        cross = uncertainty.covariance.cross[site, effect] * fitted[..., None]
        for other, other_blocks in enumerate(blocks):
            term = sum(np.vecdot(cross[..., where], columns) for columns, where in other_blocks)
            covariance[..., own, other] += term
            covariance[..., other, own] += term
        within = uncertainty.covariance.effects[site, effect]
        covariance[..., own, layout.with_site_effects] += within * fitted[..., None]


def _term_values(basis: Basis, coefficients: Floats, covariates: Covariates) -> Floats:
    return np.asarray(basis.columns(covariates) @ coefficients)[None]


def _effects(layout: TermLayout, predictor: int, coefficients: Floats, site: Array) -> Floats:
    if predictor not in layout.with_site_effects:
        return np.zeros(())
    return np.where(site >= 0, coefficients[layout.site_effects(predictor)][site], 0.0)
