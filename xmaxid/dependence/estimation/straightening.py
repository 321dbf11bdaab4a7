"""Coordinates in which a search with a free smoothness has a straight way to the top.

The correlation sees the log range only after it is multiplied by the smoothness. So the likelihood has a
ridge that bends like 1 / smoothness, along which a search would creep. It moves in that product instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.dependence.estimation.search_space import Space
from xmaxid.optimize import P, Point, matrix_roots


@dataclass(frozen=True)
class StraightPoint(Point, Generic[P]):
    """A point in the straight coordinates, with the `original` one in those of the space."""

    original: P


class Straightening:
    """A change of a space's coordinates that keeps their bounds. It changes a search's path, and not its goal.

    Near the `Space.pivots`, a coordinate's gap from its pivot is multiplied by the smoothness. That factor fades to 1
    towards the bounds.
    """

    def __init__(self, space: Space) -> None:
        pivots = space.pivots()
        self._own, self._pivots = list(pivots), np.array(list(pivots.values()))
        self._lower, self._upper = space.lower[self._own], space.upper[self._own]
        self._smoothness = space.names.index("smoothness") if pivots else None

    def straight(self, x: Floats) -> Floats:
        """The straight coordinates of a point of the space, which lies within its bounds."""
        return self._divided(x, -1)[0]

    def of(self, function: Callable[[Floats], P]) -> Callable[[Floats], StraightPoint[P]]:
        """The same function of the straight coordinates."""

        def evaluate(straight: Floats) -> StraightPoint[P]:
            x, slopes = self._divided(straight, 1)
            point = function(x)
            gradient, information = point.gradient @ slopes, slopes.T @ point.information @ slopes
            return StraightPoint(straight, point.value, gradient, information, point)

        return evaluate

    def correction(self, point: Point, correction: Floats, floor: float) -> Floats:
        """The `correction` of a point's information, as a search in the straight coordinates takes it."""
        _, slopes = self._divided(self.straight(point.x), 1)
        _, inverse_root = matrix_roots(slopes.T @ point.information @ slopes, floor)
        turn = matrix_roots(point.information, floor)[0] @ slopes @ inverse_root
        return turn.T @ correction @ turn

    def _divided(self, x: Floats, power: int) -> tuple[Floats, Floats]:
        """With the gaps divided by a `power` of the smoothness, and the derivatives. Power -1 undoes power 1."""
        result, slopes = x.copy(), np.eye(len(x))
        if self._smoothness is None:
            return result, slopes
        gap, squared_factor = x[self._own] - self._pivots, np.exp(2 * power * x[self._smoothness])
        room = 1 - (gap / (np.where(gap > 0, self._upper, self._lower) - self._pivots)) ** 2
        divisor = np.sqrt(1 + (squared_factor - 1) * room)
        inside = np.clip(self._pivots + gap / divisor, self._lower, self._upper)
        result[self._own] = np.where(room > 0, inside, x[self._own])
        slopes[self._own, self._own] = by_gap = squared_factor / divisor**3
        slopes[self._own, self._smoothness] = -power * gap * room * by_gap
        return result, slopes
