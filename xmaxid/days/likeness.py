"""What a record of days shows of areas, windows, spells and pairs, and what records from a model show in its place.

A record is cut down to a few sites and years, and leaves an `Imprint`. Simulated records get the same gaps and are
measured in the same way, so only the model can make them differ by more than chance.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import squareform

from xmaxid.arrays import Array, Floats
from xmaxid.days.persistence import areas_around, window_maxima
from xmaxid.geometry.sampling import even_positions
from xmaxid.geometry.sites import Sites

WINDOWS = (1, 2, 3, 5, 10)
SPELLS = (1, 2, 3, 5, 7)
"""In days, as the windows. A spell counts for each of these lengths that it reaches."""
SPELL_SHARE, PAIR_SHARE = 0.05, 0.01
"""The shares of a site's days that lie in spells, and that are extreme for a pair. Rarer ones are too few to judge."""
_MOST_RECORDS = 100  # They give a mean yearly maximum to about 3%, and bound the size of an imprint.
_AREA_SHARES = (0.1, 1 / 3)  # Of the sites. They lie between one site and the whole.
_CENTRES, _BINS = 16, 8  # The areas of each size, and the bins of distance.
_LEAST_COVERAGE = 0.8  # Of the days of an area's fullest year. A shorter year's maximum would not pass for a year's.
_FEWEST_YEARS = 10  # A figure that fewer years of a record add to is too skewed for a standard error.


class Tally(NamedTuple):
    """A figure is the sum of `total` [year, ...] over that of `weight`. Its error takes years as independent."""

    total: Floats
    weight: Floats

    @np.errstate(invalid="ignore")
    def figure(self) -> Floats:
        return np.asarray(self.total.sum(axis=0) / self.weight.sum(axis=0))


class Expected(NamedTuple):
    """A model's figure, and the standard deviation of one record's figure about it. That is NaN if it is unknown."""

    value: Floats
    error: Floats

    @classmethod
    @np.errstate(invalid="ignore", divide="ignore")
    def of(cls, records: Sequence[Tally]) -> Self:
        """Each year's spread is taken over the records, so a trend adds nothing to it."""
        total, weight = (np.array(part) for part in zip(*records, strict=True))
        value = total.sum(axis=(0, 1)) / weight.sum(axis=(0, 1))
        by_year = (total - value * weight).var(axis=0, ddof=1)  # The delta method for a ratio of two sums.
        variance = by_year.sum(axis=0) / weight.mean(axis=0).sum(axis=0) ** 2
        with_own_noise = variance * (1 + 1 / len(records))
        is_known = np.count_nonzero(total, axis=1).mean(axis=0) >= _FEWEST_YEARS
        return cls(value, np.where(is_known, np.sqrt(with_own_noise), np.nan))


@dataclass(frozen=True)
class Measure:
    """Takes the figures of days [year, day, site] as if they had values only where `present`. Rarer is higher.

    `levels` [2, site] are those that the days of a spell pass, and those of a pair.
    """

    sites: Sites
    present: Array
    levels: Floats

    @cached_property
    def area_sizes(self) -> Array:
        """In sites."""
        return np.unique(np.round(len(self.sites) * np.array([0, *_AREA_SHARES, 1])).clip(1).astype(int))

    @cached_property
    def _areas(self) -> list[Array]:
        """For each size above one site, which sites each area holds, as [site, area]."""
        return [np.unique(areas_around(self.sites, size, _CENTRES), axis=1) for size in self.area_sizes[1:]]

    @cached_property
    def _weights(self) -> Array:
        return self.present.astype(np.float32)

    @cached_property
    def _counts(self) -> list[Array]:
        """For each size, the sites with a value as [year, day, area]; or NaN, where the area counts as a gap."""
        found = []
        for counts in (self._weights, *(self._weights @ areas for areas in self._areas)):
            is_seen = counts > counts.max(axis=(0, 1)) / 2
            days = is_seen.sum(axis=1, keepdims=True)
            found.append(np.where(is_seen & (days >= _LEAST_COVERAGE * days.max(axis=0)), counts, np.nan))
        return found

    @cached_property
    def _pair_distances(self) -> Floats:
        return np.hypot(*self.sites.separation(*np.triu_indices(len(self.sites), 1)))

    @cached_property
    def _bins(self) -> list[Array]:
        """The pairs in each bin of distance."""
        order = np.argsort(self._pair_distances, kind="stable")
        return np.array_split(order, min(_BINS, len(order)))

    @property
    def distances(self) -> Floats:
        """The mean of each bin."""
        return np.array([self._pair_distances[pairs].mean() for pairs in self._bins])

    def tallies(self, days: Array) -> dict[str, Tally]:
        values = np.where(self.present, days, 0).astype(np.float32)
        in_spell, is_extreme = (self.present & (values > level) for level in self.levels.astype(np.float32))
        return {"window": self._windows(values), "spell": self._spells(in_spell), "same_day": self._pairs(is_extreme)}

    def _windows(self, values: Array) -> Tally:
        """The mean yearly maximum of an area's mean over a window, by [area size, window]."""
        total, count = np.zeros((2, len(values), len(self.area_sizes), len(WINDOWS)))
        sums = values, *(values @ areas for areas in self._areas)
        for size, means in enumerate(map(np.divide, sums, self._counts)):
            for index, window in enumerate(WINDOWS):
                maxima = window_maxima(means, window)
                total[:, size, index] = np.nansum(maxima, axis=1, dtype=float)
                count[:, size, index] = np.isfinite(maxima).sum(axis=1)
        return Tally(total, count)

    def _spells(self, in_spell: Array) -> Tally:
        """The spells of a site in a whole year, by their least length.

        A spell of k days or more holds one more stretch of k days than of k + 1, and a shorter one holds neither.
        """
        stretches, lasts = [], in_spell
        for _ in range(max(SPELLS) + 1):
            stretches.append([np.count_nonzero(year) for year in lasts])
            lasts = lasts[:, :-1] & lasts[:, 1:]
        total = -np.diff(stretches, axis=0)[np.array(SPELLS) - 1].T.astype(float)
        return Tally(total, self._site_years[:, None] * np.ones(len(SPELLS)))

    @cached_property
    def _site_years(self) -> Floats:
        return np.asarray(self.present.sum(axis=(1, 2)) / self.present.shape[1])

    def _pairs(self, is_extreme: Array) -> Tally:
        """The chance that a site is extreme on a day when another is, by bin of distance."""
        extreme = is_extreme.astype(np.float32)

        def binned(second: Array) -> Floats:
            days = extreme.mT @ second
            by_pair = np.array([squareform(year, checks=False) for year in days + days.mT], float)
            return np.column_stack([by_pair[:, pairs].sum(axis=1) for pairs in self._bins])

        return Tally(binned(extreme), binned(self._weights))


@dataclass(frozen=True)
class Imprint:
    """All that a model keeps of its days: the `figures` of the `records` with these indices, and their `measure`."""

    records: Array
    measure: Measure
    figures: Mapping[str, Floats]

    @classmethod
    def of(cls, days: Array, sites: Sites) -> Self:
        """From values [record, day, site], with NaN in the gaps."""
        seen = np.flatnonzero(np.isfinite(days).any(axis=(1, 2)))
        records = seen[even_positions(len(seen), _MOST_RECORDS)]
        days = days[records]
        levels = np.column_stack([_levels(own[np.isfinite(own)]) for own in np.moveaxis(days, 2, 0).copy()])
        measure = Measure(sites, np.isfinite(days), levels)
        return cls(records, measure, {name: tally.figure() for name, tally in measure.tallies(days).items()})


def _levels(values: Array) -> Floats:
    """Each lies halfway to the next higher value, so that rounded values pass it as often as exact ones would."""
    ordered = np.append(np.sort(values), np.inf)
    quantiles = ordered[(len(values) * (1 - np.array([SPELL_SHARE, PAIR_SHARE]))).astype(int)]
    higher = ordered[np.searchsorted(ordered, quantiles, "right").clip(max=len(values))]
    return np.asarray((quantiles + higher) / 2, float)
