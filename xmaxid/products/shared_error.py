"""Margins that are drawn anew for each simulated year, from the law of their error at all places together.

A common trend, scale or shape is wrong at all places at once. So a year takes one set of normal values for the error
that the places share, and three for what that leaves of each place's own law. Each place then has just the predictive
distribution that its own answers come from. Like those, the draws are the same after a bootstrap.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import expit, ndtr, softmax

from xmaxid.arrays import Array, Covariates, Floats, at_records
from xmaxid.kernels.sampling.normals import sample_normals
from xmaxid.kernels.sampling.streams import seed_key
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.joint_law import SharedRoot, cholesky_root
from xmaxid.margins.normal_bounds import distribution_at
from xmaxid.margins.predictive import ErrorLaw
from xmaxid.model.model import Model
from xmaxid.products.forecast import Forecast
from xmaxid.resampling.margin_draws import fixed_normals

_ERROR, _IS_TILTED = range(2)  # What random numbers are for.
_VALUES_AT_ONCE = 200_000  # Each needs about 100 bytes on the way.
_MOST_KEPT = 4e6  # Values of the shared root: 32 MB. A larger one is worked out whenever it is used.
_AIM = 2.5  # The normal score of the events that tilted draws aim at, which have a period of 160 years.
_CANDIDATES = 8191  # Errors at a site whose value is given. Each year takes one, by how likely it makes the value.
_WIDENING = 2.0  # Of their spread, so that some allow for a value far past the fitted endpoint.


class _Given(NamedTuple):
    """A value at one place tells of the normal values in some `columns`, along three `axes` [climate, 3, column]."""

    columns: Array
    axes: Floats
    chances: Floats
    """[climate, candidate], cumulative."""


def _candidates() -> Floats:
    return _WIDENING * fixed_normals(_CANDIDATES, 3)


@dataclass(frozen=True)
class SharedError:
    """A year's draw depends on the seed and on its number alone, so climates can share their random numbers.

    `law` and the `own` roots are [climate, place, ...], with one climate if the margins are the same in all.
    """

    root: SharedRoot
    climates: Covariates
    site: Array
    law: ErrorLaw
    own: Floats
    key: Array
    shifts: Floats | None = None
    """[climate, column]: what half of the years add to their normal values, if the draws are `tilted`."""
    known: _Given | None = None
    kept: Floats | None = None
    """The `root` as [climate, place, 3, column], if that is small."""

    @classmethod
    def of(cls, model: Model, climates: Covariates, site: Array, seed: int) -> Self | None:
        """None for one place, and for margins that are fitted site by site, whose errors go as their values do."""
        (margins,), index = model.parametric.narrowed([], site, climates)
        if site.size == 1 or (root := margins.shared_root(index)) is None:
            return None
        law = Forecast(model, is_predictive=True).law(climates, site)
        climates = {name: climates[name] for name in margins.names if name in climates}
        # The fields' own random numbers come from the same two words in the other order.
        found = cls(root, climates, index, law, np.empty(law.covariance.shape), seed_key(seed)[::-1].copy())
        if law.centre.size * root.columns <= _MOST_KEPT:
            found = replace(found, kept=np.array([found._shared_root(row) for row in range(len(law.centre))]))
        for row, covariance in enumerate(law.covariance):
            shared = found._shared_root(row)
            found.own[row] = cholesky_root(covariance - shared @ shared.mT)
        return found

    def tilted(self, shares: Floats) -> Self:
        """For importance sampling: half of the years have the error that most likely goes with a rare value.

        That is averaged over the places, by their `shares`. The `weights` undo it.
        """
        shifts = []
        for row, centre in enumerate(self.law.centre):
            fitted = distribution_at(centre, self.law.form)
            moved = distribution_at(centre + np.moveaxis(self._whole_root(row), -1, 0), self.law.form)
            by_error = moved.quantile(ndtr(_AIM)) - fitted.quantile(ndtr(_AIM))
            by_weather = fitted.quantile(ndtr(_AIM)) - fitted.quantile(ndtr(_AIM - 1))
            likeliest = _AIM * by_error / np.sqrt(np.square(by_error).sum(axis=0) + by_weather**2)
            shared, own = np.split(likeliest * shares, [self.root.columns])
            shifts.append(np.append(shared.sum(axis=1), own.T))
        return replace(self, shifts=np.array(shifts))

    def given(self, place: int, value: float) -> Self | None:
        """The law once the `value` at one place is known. None if no error allows for it."""
        axes, chances, candidates = [], [], _candidates()
        prior = -np.square(candidates).sum(axis=1) / 2 * (1 - _WIDENING**-2)
        for row, centre in enumerate(self.law.centre[:, place]):
            basis, triangle = np.linalg.qr(self._whole_root(row)[place].T)
            likelihood = distribution_at(centre + candidates @ triangle, self.law.form).log_density(value)
            if not np.isfinite(likelihood).any():
                return None
            axes.append(basis.T)
            chances.append(np.cumsum(softmax(prior + likelihood)))
        columns = np.append(np.arange(self.root.columns), self.root.columns + 3 * place + np.arange(3))
        return replace(self, known=_Given(columns, np.array(axes), np.array(chances)))

    def distributions(self, climate: Array | int, numbers: Array) -> Distribution:
        """The margins [year, place] of the years with these `numbers`, each in its `climate`."""
        rows = np.broadcast_to(np.minimum(climate, len(self.own) - 1), numbers.shape)
        predictors = np.empty((3, len(numbers), self.site.size))
        for row in np.unique(rows):
            shared, own = np.split(self._normals(row, numbers[rows == row]).T, [self.root.columns])
            drawn = self._shared_error(row, shared)
            drawn += self.own[row] @ own.reshape(drawn.shape)
            # A matrix product's last bits depend on how many years it holds. Single precision leaves them out.
            drawn = self.law.centre[row, ..., None] + drawn.astype(np.float32)
            predictors[:, rows == row] = drawn.transpose(1, 2, 0)
        return distribution_at(np.moveaxis(predictors, 0, -1), self.law.form)

    def in_pieces(self, climate: Array | int, numbers: Array) -> Iterator[tuple[slice, Distribution]]:
        """The `distributions` of a few years at a time, after their positions."""
        climate, step = np.broadcast_to(climate, numbers.shape), 1 + _VALUES_AT_ONCE // self.site.size
        for start in range(0, len(numbers), step):
            years = slice(start, start + step)
            yield years, self.distributions(climate[years], numbers[years])

    def weights(self, climate: int, numbers: Array) -> Floats:
        """Of each year: the density of its error over that of the `tilted` draws."""
        if self.shifts is None:
            return np.ones(len(numbers))
        row = min(climate, len(self.own) - 1)
        shift = self.shifts[row]
        return np.asarray(2 * expit(shift @ shift / 2 - self._normals(row, numbers) @ shift))

    def _shared_error(self, row: int, normals: Floats) -> Floats:
        if self.kept is not None:
            return np.tensordot(self.kept[row], normals, 1)
        return self.root.times(normals, at_records(self.climates, [row]), self.site)

    def _shared_root(self, row: int) -> Floats:
        return self._shared_error(row, np.eye(self.root.columns))

    def _whole_root(self, row: int) -> Floats:
        """As [place, 3, column], of which the last three are each place's own."""
        return np.concatenate([self._shared_root(row), self.own[row]], axis=-1)

    def _normals(self, row: int, numbers: Array) -> Floats:
        """As [year, column]: the shared ones, and then three for each place."""
        normals = sample_normals(self.key, numbers, _ERROR, self.root.columns + 3 * self.site.size)
        if self.shifts is not None:
            normals[sample_normals(self.key, numbers, _IS_TILTED, 1)[:, 0] > 0] += self.shifts[row]
        if self.known is not None:
            columns, axes, chances = self.known.columns, self.known.axes[row], self.known.chances[row]
            along = normals[:, columns] @ axes.T
            chosen = np.searchsorted(chances, ndtr(along[:, 0]) * chances[-1])
            normals[:, columns] += (_candidates()[chosen] - along) @ axes
        return normals
