"""What the data leave open of a site's GEV in several climates at once, and fixed draws from that law."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from xmaxid.arrays import Floats
from xmaxid.margins.form import Form

DRAWS = 1023
"""Sobol's first 1,024 points but the corner. Along each axis they are evenly spaced, and they need no seed."""
_EXPLAINED = 1e-9  # A predictor with less of its variance left follows from the earlier ones, but for rounding.


def contrasts(loadings: Sequence[Floats]) -> Floats:
    """From each climate's [..., 3, k]: the later climates less the first, then the first, as [..., 3 * climate, k].

    What the climates share then cancels exactly, so it adds no noise to their difference.
    """
    first, *later = np.broadcast_arrays(*loadings)
    return np.concatenate([*(other - first for other in later), first], axis=-2)


@cache
def even_points(count: int, axes: int) -> Floats:
    """Points [count, axes] that fill the unit cube evenly. `count` is one less than a power of two."""
    from scipy.stats import qmc

    return np.asarray(qmc.Sobol(axes, scramble=False).random(count + 1)[1:])


def student_weights(count: int, columns: int, degrees: float) -> Floats:
    """Fixed weights [draw, column] of a covariance's root, widened so that their 95% bounds are Student's.

    They come in opposite pairs and are made uncorrelated, so that every sum of the columns has just its variance.
    """
    half = np.random.default_rng(0).standard_normal((count // 2, columns))
    if columns < len(half):
        half = np.linalg.qr(half)[0] * np.sqrt(count / 2)
    weights = np.concatenate([half, -half, np.zeros((count % 2, columns))])
    return np.asarray(weights * stdtrit(degrees, 0.975) / ndtri(0.975))


@dataclass(frozen=True)
class JointLaw:
    """Student's law of the predictors' `contrasts`. `degrees` is NaN at a place that has no bounds."""

    centre: Floats
    covariance: Floats
    degrees: Floats
    form: Form

    def draws(self) -> Iterator[tuple[Floats, Floats, Floats]]:
        """The location, the scale and the shape in each climate in turn, as [draw, ...]."""
        size = self.centre.shape[-1]
        (axes, root), points = self._root(), even_points(DRAWS, size + 1)
        distinct, which = np.unique(self.degrees, return_inverse=True)
        widening = np.sqrt(distinct / chdtri(distinct, points[:, -1:]))[:, which.reshape(self.degrees.shape)]
        normal = ndtri(points[:, axes])

        def drawn(row: int) -> Floats:
            return np.asarray(self.centre[..., row] + widening * np.tensordot(normal, root[..., row, :], (1, -1)))

        first = [drawn(row) for row in range(size - 3, size)]
        for start in (None, *range(0, size - 3, 3)):
            own = first if start is None else [part + drawn(start + row) for row, part in enumerate(first)]
            location, log_scale, shape = self.form.natural(own)
            with np.errstate(over="ignore"):
                scale = np.exp(log_scale)
            yield location, scale, shape

    def _root(self) -> tuple[list[int], Floats]:
        """The columns of Cholesky's factor that are not zero, after their numbers. The covariance may be singular."""
        axes, root = [], np.zeros((*self.covariance.shape[:-1], 0))
        for axis in range(self.covariance.shape[-1]):
            left = self.covariance[..., axis] - np.vecdot(root, root[..., axis, None, :])
            is_new = left[..., axis] > _EXPLAINED * self.covariance[..., axis, axis]
            if is_new.any() or not axis:
                column = left / np.sqrt(np.where(is_new, left[..., axis], np.inf))[..., None]
                axes.append(axis)
                root = np.concatenate([root, column[..., None]], axis=-1)
        return axes, root
