"""What the error of pooled margins adds to the dependence between places.

A common trend, scale or shape is wrong at all places at once. So each field is given one draw of that error, and its
values are turned back into scores by each place's mixture over all the draws. The scores stay uniform at every place,
and go together as the values of the mixture do.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.margins.distribution import Distribution, gumbel_to_survival
from xmaxid.model.model import Model
from xmaxid.resampling.margin_draws import JOINT_DRAWS, MarginDraws, with_errors

_NODES = 96  # Of each place's mixture. With so many, a straight line between them will do.
_SPAN = (-3.0, 18.0)  # The standard Gumbel values that the nodes cover. One score in 60 million is outside.
_LEAST_CHANCE = 1e-10  # It keeps a score finite at the end of a bounded distribution.
_MOST_VALUES = 4e6  # Of each parameter of the draws: 100 MB in all. Beyond that there are fewer draws,
_FEWEST_DRAWS = 31  # though enough to show how the errors go together.


@dataclass(frozen=True)
class SharedError:
    """The `drawn` distributions are [draw, climate, place]. Fields take them in turn, beginning with the `first`.

    `scores` [node, climate, place] are the mixture's standard Gumbel values at centre + spread × sinh(lowest + node ×
    step), each of which is [climate, place]. There is one climate if the margins are the same in all.
    """

    drawn: Distribution
    centre: Floats
    spread: Floats
    lowest: Floats
    step: Floats
    scores: Floats
    first: int = 0

    @classmethod
    def of(cls, model: Model, climates: Covariates, site: Array) -> Self | None:
        """None for one place, and for margins that are fitted site by site, whose errors go as their values do."""
        if site.size == 1 or (drawn := _drawn(model, climates, site)) is None:
            return None
        centre, spread = drawn.location.mean(axis=0), drawn.scale.mean(axis=0) + drawn.location.std(axis=0)
        lowest, highest = (np.arcsinh((drawn.from_gumbel(end) - centre) / spread) for end in _SPAN)
        start, step = lowest.min(axis=0), (highest.max(axis=0) - lowest.min(axis=0)) / (_NODES - 1)
        levels = (centre + spread * np.sinh(start + node * step) for node in range(_NODES))
        chances = np.array([gumbel_to_survival(drawn.to_gumbel(level)).mean(axis=0) for level in levels])
        scores = -np.log(-np.log1p(-chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)))
        return cls(drawn, centre, spread, start, step, scores)

    def take(self, places: Array) -> Self:
        tables = {name: getattr(self, name)[..., places] for name in ("centre", "spread", "lowest", "step", "scores")}
        return replace(self, drawn=self.drawn.mapped(lambda part: part[..., places]), **tables)

    def added(self, gumbel: Floats, climate: Array | int, numbers: Array) -> Floats:
        """Standard Gumbel values [field, place] with the error in them. The fields' `numbers` choose their draws."""
        row, places = np.minimum(climate, len(self.centre) - 1), np.arange(gumbel.shape[1])
        draws = (self.first + numbers) % len(self.drawn.location)
        values = self.drawn.mapped(lambda part: part[draws, row]).from_gumbel(gumbel)
        position = (np.arcsinh((values - self.centre[row]) / self.spread[row]) - self.lowest[row]) / self.step[row]
        position = position.clip(0, _NODES - 1)
        node = np.minimum(position.astype(int), _NODES - 2)
        below, above = (self.scores[own, np.reshape(row, (-1, 1)), places] for own in (node, node + 1))
        return np.asarray(below + (position - node) * (above - below))


def _drawn(model: Model, climates: Covariates, site: Array) -> Distribution | None:
    """As [draw, climate, place]."""
    (fitted,), index = model.parametric.narrowed([], site, climates)
    shape = (max((len(climates[name]) for name in model.margin_names if name in climates), default=1), site.size)
    count = JOINT_DRAWS
    while count > _FEWEST_DRAWS and count * shape[0] * shape[1] > _MOST_VALUES:
        count //= 2
    if (errors := fitted.coefficient_errors(count)) is None:
        return None
    draws = MarginDraws(fitted, with_errors(fitted, errors), index, count, are_refits=False)
    margins = draws.with_new_places({name: matrix[:1] for name, matrix in climates.items()}) or draws.drawn
    each = [own.at(climates, index).mapped(lambda part: np.atleast_2d(part)[: shape[0]]) for own in margins]
    parts = {
        name: np.array([np.broadcast_to(getattr(own, name), shape) for own in each])
        for name in ("location", "scale", "shape")
    }
    return replace(each[0], **parts)
