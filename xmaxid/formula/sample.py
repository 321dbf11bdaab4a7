"""The covariate values from which a term's basis is built."""

from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.errors import Argument, InputError, listing
from xmaxid.formula.terms import Term

ROUNDING = 1e-10
"""Values that differ by less than this share of their size count as equal."""


@dataclass(frozen=True)
class Sample:
    """A term's covariates wherever there are data.

    `points` is [point, covariate], and `weights` has the share of the data at each point. If the covariates are the two
    coordinates of the map, under any names, `axes` says which one each is.
    """

    points: Floats
    weights: Floats
    axes: tuple[str, ...] = ()

    @classmethod
    def of(cls, term: Term, covariates: Covariates, observed: Array, position: tuple[str, ...] = ()) -> "Sample":
        """Take the sample without repeating a covariate along the axes on which it is constant."""
        points = stack(term, covariates)
        points = points.reshape((1,) * (observed.ndim + 1 - points.ndim) + points.shape)
        constant = tuple(axis for axis in range(observed.ndim) if points.shape[axis] == 1)
        counts = observed.sum(axis=constant, keepdims=True)
        points, counts = points[counts > 0], counts[counts > 0]
        if not np.isfinite(points).all():
            name = term.names[np.argmin(np.isfinite(points).all(axis=0))]
            raise InputError(f"The covariate {name!r} is missing where there are data. Fill it, or drop those data.")
        return cls(points, counts / counts.sum(), _axes(term, covariates, position))


def _axes(term: Term, covariates: Covariates, position: tuple[str, ...]) -> tuple[str, ...]:
    if len(term.names) != 2 or not position or any(axis not in covariates for axis in position):
        return ()
    for axes in (position, position[::-1]):
        pairs = zip(term.names, axes, strict=True)
        if all(np.array_equal(covariates[name], covariates[axis], equal_nan=True) for name, axis in pairs):
            return axes
    return ()


def stack(term: Term, covariates: Covariates) -> Floats:
    """The term's covariates on their common shape, along a new last axis."""
    for name in term.names:
        if name not in covariates:
            known = listing(covariates, 12) or "none"
            cause = f"The term {term.label} needs the covariate {name!r}, but there are only: {known}. "
            raise InputError(cause, "Correct the name, or pass it with ", Argument("covariates"), ".")
    return np.stack(np.broadcast_arrays(*(np.asarray(covariates[name], float) for name in term.names)), axis=-1)


def distinct(values: Floats) -> Floats:
    """The different values in order, taking those that differ only by rounding as one."""
    ordered = np.unique(values)
    return ordered[np.diff(ordered, prepend=-np.inf) > ROUNDING * np.abs(ordered).max()]
