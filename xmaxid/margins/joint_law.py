"""What the data leave open of a site's distribution in several climates at once, and fixed draws from that law."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Protocol

import numpy as np
from scipy.special import chdtri, ndtri, stdtrit

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import Form
from xmaxid.margins.normal_bounds import distribution_at
from xmaxid.margins.predictive import ErrorLaw

DRAWS = 1023
"""Sobol's first 1,024 points but the corner. Along each axis they are evenly spaced, and they need no seed."""
_FEWEST_DEGREES = 5  # With fewer, Student's law has no kurtosis, and a wider normal law no longer resembles it.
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


@lru_cache(maxsize=256)
def _drawn_widening(degrees: float, axis: int) -> Floats:
    """The factors that turn normal draws into Student's, from this axis of the even points."""
    return np.asarray(np.sqrt(degrees / chdtri(degrees, even_points(DRAWS, axis + 1)[:, axis])))


def _student_widening(degrees: Floats | float) -> Floats:
    """The factor by which a normal law must widen to have Student's 95% bounds."""
    return np.asarray(stdtrit(degrees, 0.975) / ndtri(0.975))


def student_weights(count: int, columns: int, degrees: float) -> Floats:
    """Fixed weights [draw, column] of a covariance's root, widened so that their 95% bounds are Student's.

    They come in opposite pairs and are made uncorrelated, so that every sum of the columns has just its variance.
    Their bits come from a standard hash, which no release of a library changes. Sobol's points need fewer axes.
    """
    bits = np.frombuffer(hashlib.shake_128().digest(4 * (count // 2) * columns), "<u4")
    half = ndtri((bits.reshape(columns, count // 2).T + 0.5) / 2**32)
    if columns < len(half):
        half = np.linalg.qr(half)[0] * np.sqrt(count / 2)
    weights = np.concatenate([half, -half, np.zeros((count % 2, columns))])
    return np.asarray(weights * _student_widening(degrees))


class SharedRoot(Protocol):
    """A square root of the part of the predictors' covariance that places share. It is too large to be kept whole."""

    @property
    def columns(self) -> int: ...

    def times(self, weights: Floats, climate: Covariates, site: Array) -> Floats:
        """Its product with `weights` [column, draw] in one climate, at `site` [1, place], as [place, 3, draw]."""


@dataclass(frozen=True)
class JointLaw:
    """Student's law of the predictors' `contrasts`. `degrees` is NaN at a place that has no bounds."""

    centre: Floats
    covariance: Floats
    degrees: Floats
    form: Form
    unseen: Floats | None = None
    """The part of the `covariance` that refits at the fitted sites cannot show."""
    test_degrees: Floats | None = None
    """The degrees of freedom in a test of change, if they are not `degrees`. They are NaN where there is no test."""
    predictive_degrees: Floats | None = None
    """For a site that is fitted alone, the degrees of freedom with which the covariance itself is known."""

    def predictive(self) -> ErrorLaw:
        """The law of the first climate alone, for answers with the error folded in."""
        covariance = self.covariance[..., -3:, -3:]
        if self.predictive_degrees is not None:
            widening = _student_widening(np.maximum(self.predictive_degrees, _FEWEST_DEGREES))
            covariance = covariance * widening[..., None, None] ** 2
        return ErrorLaw(self.centre[..., -3:], covariance, self.form)

    def take(self, places: Array) -> "JointLaw":
        """What its `distributions` need at some places, which are the last axis of the points."""
        degrees = np.broadcast_to(self.degrees, self.centre.shape[:-1])[..., places]
        return JointLaw(self.centre[..., places, :], self.covariance[..., places, :, :], degrees, self.form)

    def at(self, predictors: Floats) -> list[Distribution]:
        """The distribution in each climate, for `predictors` that are laid out as `centre` is."""
        *changes, first = np.split(predictors, predictors.shape[-1] // 3, axis=-1)
        return [distribution_at(own, self.form) for own in (first, *(first + change for change in changes))]

    def distributions(self) -> Iterator[Distribution]:
        """Fixed draws [draw, ...] of the distribution, in each climate in turn."""
        size = self.centre.shape[-1]
        axes, root = cholesky_columns(self.covariance)
        distinct, which = np.unique(self.degrees, return_inverse=True)
        widening = np.array([_drawn_widening(float(degrees), size) for degrees in distinct])
        widening, normal = widening[which.reshape(self.degrees.shape)], ndtri(even_points(DRAWS, size + 1)[:, axes])

        def drawn(row: int) -> Floats:
            """The draws are last in memory, where they are quickest to sort."""
            errors = widening * np.tensordot(root[..., row, :], normal, (-1, 1))
            return np.moveaxis(self.centre[..., row, None] + errors, -1, 0)

        first = [drawn(row) for row in range(size - 3, size)]
        yield self.form.distribution(first)
        for start in range(0, size - 3, 3):
            yield self.form.distribution(part + drawn(start + row) for row, part in enumerate(first))


def cholesky_root(covariance: Floats) -> Floats:
    """Cholesky's factor, of a covariance that may be singular."""
    axes, columns = cholesky_columns(covariance)
    root = np.zeros(covariance.shape)
    root[..., axes] = columns
    return root


def cholesky_columns(covariance: Floats) -> tuple[list[int], Floats]:
    """The columns of Cholesky's factor that are not zero, after their numbers. The covariance may be singular."""
    axes, root = [], np.zeros((*covariance.shape[:-1], 0))
    for axis in range(covariance.shape[-1]):
        left = covariance[..., axis] - np.vecdot(root, root[..., axis, None, :])
        is_new = left[..., axis] > _EXPLAINED * covariance[..., axis, axis]
        if is_new.any() or not axis:
            column = left / np.sqrt(np.where(is_new, left[..., axis], np.inf))[..., None]
            axes.append(axis)
            root = np.concatenate([root, column[..., None]], axis=-1)
    return axes, root
