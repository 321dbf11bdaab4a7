"""A square root of the predictors' covariance, kept as a sum of layers that each vary by year or by place alone.

The whole root has a few hundred numbers for each year and place. The products of its layers are far fewer.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.margins.additive.prediction import Part
from xmaxid.margins.joint_law import contrasts


class Layer(NamedTuple):
    """It adds `weights` [..., contrast, 1] times `loadings` [..., contrast, column] to the root."""

    weights: Floats
    loadings: Floats


def layers_of(climates: Sequence[Iterable[Part]], places: tuple[int, ...]) -> list[Layer]:
    """The layers of the `contrasts`, from the parts of the root in each climate. `places` is the shape of the sites.

    All that varies by place alone is one layer. Other parts share one if they have the same shape and multipliers.
    """
    groups: dict[Any, list[list[Part]]] = defaultdict(list)
    for in_each in zip(*climates, strict=True):
        parts = _multiplied_if_small(in_each, places)
        shape = np.broadcast_shapes(*(part.values.shape[:-1] for part in parts))
        by = tuple(None if own is None else (own.shape, own.tobytes()) for *_, own in parts)
        groups[places if _is_within(shape, places) else shape, by].append(parts)
    layers = []
    for group in groups.values():
        loadings = [_summed(parts) for parts in zip(*group, strict=True)]
        ones = np.ones((3, 1))
        weights = [ones if own is None else ones * own[..., None] for *_, own in group[0]]
        # A later climate less the first is w (l - l0) + (w - w0) l0, in which what they share cancels exactly.
        layers.append(Layer(np.concatenate(np.broadcast_arrays(*weights[1:], weights[0]), -2), contrasts(loadings)))
        changes = contrasts(weights)
        changes[..., -3:, :] = 0
        if changes.any():
            layers.append(Layer(changes, np.concatenate([loadings[0]] * len(loadings), axis=-2)))
    return layers


def covariance_of(layers: Sequence[Layer]) -> Floats:
    """As [..., contrast, contrast]. The points are last in memory, where NumPy's loops are longest."""
    points = np.broadcast_shapes(*(own.shape[:-2] for layer in layers for own in layer))
    contrast_count = layers[0].loadings.shape[-2]
    total, scratch = np.zeros((2, contrast_count, contrast_count, *points))
    for first, second in combinations_with_replacement(layers, 2):
        weights = first.weights * second.weights.mT / (2 if first is second else 1)
        # If one varies by year and the other by place, einsum finds this in one large product.
        products = np.einsum("...ak,...bk->...ab", first.loadings, second.loadings, optimize=True)
        total += np.multiply(_points_last(products, len(points)), _points_last(weights, len(points)), out=scratch)
    return np.moveaxis(total + total.swapaxes(0, 1), (0, 1), (-2, -1))


def _points_last(matrices: Floats, axes: int) -> Floats:
    """From [..., a, b] to [a, b, ...], with so many `axes` of points."""
    return np.ascontiguousarray(np.moveaxis(np.array(matrices, ndmin=axes + 2, copy=None), (-2, -1), (0, 1)))


def _is_within(shape: tuple[int, ...], places: tuple[int, ...]) -> bool:
    return np.prod(np.broadcast_shapes(shape, places)) == np.prod(places)


def _multiplied_if_small(parts: Sequence[Part], places: tuple[int, ...]) -> list[Part]:
    """One part in each climate, with its multiplier taken into its values if that varies by year in none."""
    if any(own is not None and not _is_within(own.shape[:-1], places) for *_, own in parts):
        return list(parts)
    return [Part(predictor, values if own is None else values * own) for predictor, values, own in parts]


def _summed(parts: Sequence[Part]) -> Floats:
    """Their values as [..., 3, column]."""
    *shape, columns = np.broadcast_shapes(*(part.values.shape for part in parts))
    total = np.zeros((*shape, 3, columns))
    for part in parts:
        total[..., part.predictor, :] += part.values
    return total
