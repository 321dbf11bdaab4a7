"""What surfaces on the plane and on the sphere share: sums of a function of the distance to each knot."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula.terms import Term
from xmaxid.kernels.margins.distances import squared_distances

SMALLEST_SIZE = 4  # A plane takes three coefficients, and a surface needs one bend beyond it.
DEFAULT_SIZE = 30  # It is mgcv's default for a thin-plate spline of two covariates.
_KNOTS = 200  # The bends come from an eigenproblem of this size, which is cheap, yet several times the default k.
_ROWS_IN_CACHE = 128
_FEWEST_KEPT_POINTS, _POINTS_A_BLOCK = 256, 2048  # For the cache of surfaces. They change only the speed.

Kernel = Callable[[Floats], Floats]
"""A function of the squared distance."""


def basis_size(term: Term, places: int) -> int:
    """The term's k, or a default that so many different places support."""
    size = term.k[0] if term.k else max(SMALLEST_SIZE, min(DEFAULT_SIZE, places))
    if size > places:
        remedy = f"Use k={places} or less." if places >= SMALLEST_SIZE else "Remove that term."
        raise InputError(f"{term.text} needs {size} different places, but the data have {places}. {remedy}")
    return size


def spread_out(places: Floats, size: int) -> Floats:
    """Enough of the places to be the knots of a basis of `size`, each as far as can be from those before it."""
    count = max(_KNOTS, 2 * size)
    if len(places) <= count:
        return places
    chosen, gaps, by_axis = [0], np.full(len(places), np.inf), np.array(places.T, float, order="C")
    while len(chosen) < count:
        gaps = np.minimum(gaps, squared_distances(places[chosen[-1:]], by_axis)[0])
        chosen.append(int(np.argmax(gaps >= gaps.max() * (1 - 1e-9))))  # On a grid, rounding must not break ties.
    return places[chosen]


def smoothest_bends(kernel: Kernel, knots: Floats, flat: Floats, size: int) -> tuple[Floats, Floats]:
    """Weights [knot, bend] that complete the unpenalised functions `flat` to `size`, and each bend's roughness.

    On the same knots, those of a smaller size are the first of a larger one's.
    """
    bends, roughness = _all_bends(kernel, len(knots), knots.tobytes(), flat.tobytes())
    bends, roughness = bends[:, : size - flat.shape[1]], roughness[: size - flat.shape[1]]
    return bends.copy(), np.maximum(roughness, 1e-14 * roughness.max())


@lru_cache(maxsize=4)  # A model's surfaces mostly share their knots.
def _all_bends(kernel: Kernel, count: int, of_knots: bytes, of_flat: bytes) -> tuple[Floats, Floats]:
    knots, flat = (np.frombuffer(own).reshape(count, -1) for own in (of_knots, of_flat))
    energy = kernel(_squared_distances(knots, knots))
    allowed = np.linalg.qr(flat, mode="complete")[0][:, flat.shape[1] :]
    eigenvalues, vectors = np.linalg.eigh(allowed.T @ energy @ allowed)
    bends = (allowed @ vectors * np.sqrt(count) / np.maximum(eigenvalues, 1e-9 * eigenvalues[-1]))[:, ::-1]
    bends *= np.where(np.sqrt(np.arange(count)) @ bends < 0, -1, 1)
    return bends, np.abs(np.sum(bends * (energy @ bends), axis=0))


def evaluate(kernel: Kernel, knots: Floats, bends: Floats, points: Floats, means: Floats, out: Floats) -> None:
    """Put the bends less their `means` into `out` [point, bend].

    That is slow. But a refit asks for the same points again, and a model's smaller surfaces are the first bends of its
    largest. So the widest result is kept for each block of points.
    """
    for start in range(0, len(points), _POINTS_A_BLOCK):
        rows, count = slice(start, start + _POINTS_A_BLOCK), bends.shape[1]
        key = kernel, knots.tobytes(), bends[:, :1].tobytes(), points[rows].tobytes()
        kept = _kept(*key) if len(points) >= _FEWEST_KEPT_POINTS else []
        values = next((values for known, values in kept if np.array_equal(known[:, :count], bends)), None)
        if values is None:
            values = _at_points(kernel, knots, bends, points[rows])
            kept[:] = [(bends.copy(), values)]
        np.subtract(values[:, :count], means, out=out[rows])


@lru_cache(maxsize=40)  # About 70 MB.
def _kept(*key: object) -> list[tuple[Floats, Floats]]:
    """A place for some bends and their values, which is empty at first."""
    return []


def _at_points(kernel: Kernel, knots: Floats, bends: Floats, points: Floats) -> Floats:
    result = np.empty((len(points), bends.shape[1]))
    for start in range(0, len(points), _ROWS_IN_CACHE):
        rows = slice(start, start + _ROWS_IN_CACHE)
        result[rows] = kernel(_squared_distances(points[rows], knots)) @ bends
    return result


def _squared_distances(points: Floats, knots: Floats) -> Floats:
    return np.asarray(squared_distances(np.array(points, float, order="C"), np.array(knots.T, float, order="C")))
