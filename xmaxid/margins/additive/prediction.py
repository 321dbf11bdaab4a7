"""The three predictors at any covariates, a bounded number of points at a time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.formula.design import Basis
from xmaxid.formula.sample import stack
from xmaxid.margins.additive.term_blocks import TermLayout

_NUMBERS_A_CHUNK = 2_000_000  # 16 MB of doubles.


def in_chunks(
    function: Callable[..., Floats], arrays: Mapping[Any, Array], others: Sequence[Array], width: float
) -> Floats:
    """`function(arrays, *others)`, which returns [result, ...] on the common shape and needs `width` numbers a
    point. The longest axis is halved until the pieces are small."""
    shape = np.broadcast_shapes(*(np.shape(array) for array in (*arrays.values(), *others)))
    if np.prod(shape) * width <= _NUMBERS_A_CHUNK or max(shape, default=1) == 1:
        return function(arrays, *others)
    axis = int(np.argmax(shape)) - len(shape)

    def half(array: Array, which: int) -> Array:
        return np.array_split(array, 2, axis)[which] if np.ndim(array) >= -axis and array.shape[axis] > 1 else array

    halves = [
        in_chunks(function, {n: half(a, i) for n, a in arrays.items()}, [half(a, i) for a in others], width)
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


class Part(NamedTuple):
    """What a term or an effect adds to a `predictor`: its `values`, times the `multiplier` if it has one."""

    predictor: int
    values: Floats
    multiplier: Floats | None = None


def predictor_parts(
    layout: TermLayout, coefficients: Floats, covariates: Covariates, site: Array, borrowed: Floats | None = None
) -> Iterator[Part]:
    """The parts that add up to the `predictor_values`, each on the common shape of what it depends on."""
    several = (..., *(None,) * (coefficients.ndim - 1))
    for predictor, intercept in enumerate(layout.intercepts):
        yield Part(predictor, coefficients[intercept])
        for basis, where in layout.bases(predictor):
            term = partial(_term_values, basis, coefficients[where].reshape(basis.size, -1))
            values = np.moveaxis(in_chunks(term, needed(basis.term.names, covariates), (), basis.size), 0, -1)
            multiplier = None if basis.term.by is None else basis.multiplier(covariates)[several]
            yield Part(predictor, values if coefficients.ndim > 1 else values[..., 0], multiplier)
    for index, effect in enumerate(layout.effects):
        by_site = coefficients[layout.site_effects(index)]
        own = np.where((site >= 0)[several], by_site[site], 0.0 if borrowed is None else borrowed[index])
        yield Part(effect.predictor, own, None if effect.slope is None else effect.multiplier(covariates)[several])


def predictor_values(
    layout: TermLayout, coefficients: Floats, covariates: Covariates, site: Array, borrowed: Floats | None = None
) -> list[Floats]:
    """The three predictors, each on the common shape of what it depends on.

    `coefficients` may have a second axis, of several vectors, which the results then have last. A new place has the
    effects that it has `borrowed` [effect, ...], or else none.
    """
    totals = [np.zeros(()) for _ in layout.intercepts]
    for predictor, values, multiplier in predictor_parts(layout, coefficients, covariates, site, borrowed):
        totals[predictor] = np.asarray(totals[predictor] + (values if multiplier is None else values * multiplier))
    return totals


def stacked_predictors(
    layout: TermLayout, coefficients: Floats, covariates: Covariates, site: Array, borrowed: Floats | None = None
) -> Floats:
    """The predictors as [..., 3], or as [..., 3, vector] for several vectors of coefficients."""
    predictors = predictor_values(layout, coefficients, covariates, site, borrowed)
    shape = np.broadcast_shapes(site.shape, *map(np.shape, covariates.values())) + coefficients.shape[1:]
    return np.stack([np.broadcast_to(own, shape) for own in predictors], axis=-coefficients.ndim)


def _term_values(basis: Basis, coefficients: Floats, covariates: Covariates) -> Floats:
    return np.moveaxis(basis.plain_columns(covariates) @ coefficients, -1, 0)
