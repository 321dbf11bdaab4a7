"""What surfaces on the plane and on the sphere share: sums of a function of the distance to each knot."""

from collections.abc import Callable

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.errors import InputError
from xmaxid.formula.terms import Term
from xmaxid.kernels.margins.distances import squared_distances

SMALLEST_SIZE = 4  # A plane takes three coefficients, and a surface needs one bend beyond it.
DEFAULT_SIZE = 30  # It is mgcv's default for a thin-plate spline of two covariates.
_KNOTS = 200  # The bends come from an eigenproblem of this size, which is cheap, yet several times the default k.
_ROWS_IN_CACHE = 128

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
    """Weights [knot, bend] that complete the unpenalised functions `flat` to `size`, and each bend's roughness."""
    energy = kernel(_squared_distances(knots, knots))
    allowed = np.linalg.qr(flat, mode="complete")[0][:, flat.shape[1] :]
    eigenvalues, vectors = np.linalg.eigh(allowed.T @ energy @ allowed)
    kept = slice(None, flat.shape[1] - size - 1, -1)
    bends = allowed @ vectors[:, kept] * np.sqrt(len(knots)) / np.maximum(eigenvalues[kept], 1e-9 * eigenvalues[-1])
    bends *= np.where(np.sqrt(np.arange(len(knots))) @ bends < 0, -1, 1)
    roughness = np.abs(np.sum(bends * (energy @ bends), axis=0))
    return bends, np.maximum(roughness, 1e-14 * roughness.max())


def evaluate(kernel: Kernel, knots: Floats, bends: Floats, points: Floats) -> Floats:
    """The bends as [point, bend]."""
    result = np.empty((len(points), bends.shape[1]))
    for start in range(0, len(points), _ROWS_IN_CACHE):
        rows = slice(start, start + _ROWS_IN_CACHE)
        result[rows] = kernel(_squared_distances(points[rows], knots)) @ bends
    return result


def _squared_distances(points: Floats, knots: Floats) -> Floats:
    return np.asarray(squared_distances(np.array(points, float, order="C"), np.array(knots.T, float, order="C")))
