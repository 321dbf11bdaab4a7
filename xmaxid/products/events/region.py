"""The sites that a regional question simulates, and its statistic of their fields."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.dependence.nugget_model import NuggetModel
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import RangeModel, ranges_of
from xmaxid.dependence.simulation.simulator import rounded_nuggets
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.tail import Tail
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.protocol import Margins
from xmaxid.products.events.mean_variance import PairWeights
from xmaxid.products.shared_error import SharedError

_CACHED_VALUES = 120_000  # Fields are transformed in pieces that stay in the processor's cache.


class StandIns(NamedTuple):
    """How a few sites give the mean of many.

    Attributes
    ----------
    weights : ndarray, [climate, area, site]
        Of their departures from their own means.
    offsets : ndarray, [climate, area]
        How far the mean of all sites lies above theirs.
    centres : ndarray, [climate, site]
        The Gumbel value at which each stand-in has its mean.
    damping : ndarray, [climate, area]
        The factor of the departures. What other margins do to the means is not damped.
    pairs, usual_levels
        What the damping follows from: each area's pairs, and the mean levels of its sites, as [climate, area, level].
    """

    weights: Floats
    offsets: Floats
    centres: Floats
    damping: Floats
    pairs: list[PairWeights]
    usual_levels: Floats

    def mean(self, climate: int, fields: Floats, centres: Floats, shares: Floats) -> Floats:
        """As [area, sample], from the values [sample, site] of fields and centres, and the sites' `shares` of areas."""
        departures = self.weights[climate] @ fields.T - self.weights[climate] @ centres.T
        return np.asarray(
            self.offsets[climate, :, None] + shares @ centres.T + self.damping[climate, :, None] * departures
        )


@dataclass(frozen=True)
class Region:
    """Sites, climates and events, with all that a task needs to simulate them. Values here are higher when rarer.

    An area is a set of the sites over which the statistic is taken: one of the user's regions, less an event's gaps.
    A case is an event in an area.

    Attributes
    ----------
    site, chosen : ndarray
        The index of each site among the fitted ones, as [1, site], and among the places of the question.
    inside, weights : ndarray, [area, site]
    climates : dict
        Covariates as [climate, site], with length 1 along an axis on which they do not vary.
    area, values : ndarray, [case]
        Each case's area and its statistic, to which that of its field in `events` is added.
    distributions : Distribution or None, [climate, site]
        None until a run has chosen the sites that it simulates.
    levels : ndarray or None, [period, site]
        What a site must pass to count in an extent.
    thresholds : ndarray or None, [area, site]
        For the kind "site": the values that all sites are to reach. The statistic is the least excess over them.
    events : ndarray or None, [case, site]
        Only an extent keeps the fields, since only its value changes with the margins.
    stand_ins : StandIns or None
        Of a mean whose sites stand for others.
    shared_error : SharedError or None
        In a predictive answer, it draws each field's own margins, whose mixture the `distributions` are.
    is_joint : bool
        Whether an event must reach several areas at once.
    """

    kind: str | Callable[[xr.DataArray], Any]
    tail: Tail
    limits: tuple[float, float]
    sites: Sites
    site: Array
    chosen: Array
    template: xr.DataArray | None
    inside: Array
    weights: Floats
    periods: Floats
    reference: dict[str, Array]
    range_model: RangeModel | None
    nugget_model: NuggetModel
    climates: dict[str, Array]
    climate_count: int
    area: Array
    values: Floats
    distributions: Distribution | None = None
    levels: Floats | None = None
    thresholds: Floats | None = None
    events: Floats | None = None
    stand_ins: StandIns | None = None
    shared_error: SharedError | None = None
    is_joint: bool = False

    @property
    def is_highest(self) -> bool:
        """Whether the statistic is the value of the most extreme site."""
        return bool(self.kind == self.tail.choose("max", "min"))

    def under(self, margins: Margins) -> "Region":
        """With other margins, and no shared error."""
        return self.under_each([margins])[0]

    def under_each(self, draws: Sequence[Margins]) -> list["Region"]:
        """`under` each of some draws of the margins' error."""
        levels: list[Floats | None] = [None] * len(draws)
        if self.levels is not None:
            of_reference = draws[0].each_at(draws, self.reference, self.site)
            levels = [own.return_level(self.periods[:, None]) for own in of_reference]
        each = zip(draws[0].each_at(draws, self.climates, self.site), levels, strict=True)
        return [replace(self, levels=own, shared_error=None).with_distributions(found) for found, own in each]

    def at(self, kept: Array) -> Self:
        """At some of the sites. A shared error is left behind, as its draws belong to all of them."""

        def some(values: Floats | None) -> Floats | None:
            return None if values is None else values[..., kept]

        return replace(
            self,
            sites=self.sites.take(kept),
            site=self.site[:, kept],
            chosen=self.chosen[kept],
            inside=self.inside[:, kept],
            weights=self.weights[:, kept],
            reference=at_sites(self.reference, kept),
            climates=at_sites(self.climates, kept),
            levels=some(self.levels),
            thresholds=some(self.thresholds),
            events=some(self.events),
            distributions=self.distributions and self.distributions.mapped(lambda part: part[:, kept]),
            shared_error=None,
        )

    def in_turn(self, turn: int) -> "Region":
        """In each turn, the same fields take other draws of a shared error."""
        if self.shared_error is None:
            return self
        return replace(self, shared_error=replace(self.shared_error, key=self.shared_error.key + np.uint64(turn)))

    def with_distributions(self, distributions: Distribution) -> "Region":
        return replace(self, distributions=distributions.mapped(self._by_climate))

    def in_climate(self, climate: int) -> Distribution:
        assert self.distributions is not None
        return self.distributions.mapped(lambda part: part[climate])

    def measure(self, fields: Floats, areas: Any = slice(None)) -> Floats:
        """The statistic of fields [sample, site], as [area, sample]. Only an extent has those rows for each period."""
        weights = self.weights[areas]
        if self.levels is not None:  # Rounded, so that the same set of sites always gives the same share.
            return np.concatenate([weights @ (fields > level).T for level in self.levels]).round(12)
        if self.kind == "mean":
            return np.asarray(weights @ fields.T)
        if self.thresholds is not None:
            pairs = zip(self.thresholds[areas], self.inside[areas], strict=True)
            return np.array([(fields - own)[:, inside].min(axis=1) for own, inside in pairs])
        if callable(self.kind):
            own = self.tail.orient(fields)
            return self.tail.orient(np.array([self._user_statistic(own, inside) for inside in self.inside[areas]]))
        reduce = np.max if self.is_highest else np.min
        return np.array([reduce(fields if own.all() else fields[:, own], axis=1) for own in self.inside[areas]])

    def _user_statistic(self, fields: Floats, inside: Array) -> Floats:
        assert callable(self.kind) and self.template is not None
        is_grid, results = self.template.ndim != 1, np.empty(len(fields))
        template = self.template if is_grid else self.template[self.chosen[inside]]
        flat, where = np.full(template.size, np.nan), self.chosen[inside] if is_grid else slice(None)
        for index, field in enumerate(fields[:, inside]):
            flat[where] = field
            result = np.asarray(self.kind(template.copy(deep=False, data=flat.reshape(template.shape).copy())))
            if result.size != 1 or result.dtype.kind not in "iufb" or np.isnan(result).any():
                raise InputError(
                    "A statistic must turn a field into one number that is not NaN, as `lambda f: f.median()` does."
                )
            results[index] = result.item()
        return results

    def measure_events(self, events: Floats) -> Floats:
        """The statistic of each case's field, as [period, case]."""
        return np.hstack([self.measure(own[None], [area]) for own, area in zip(events, self.area, strict=True)])

    @property
    def observed(self) -> Floats:
        """The statistic of each case."""
        if self.events is None:
            return self.values
        return np.asarray(self.values + self.measure_events(self.events)[0]).round(12)

    def ranges(self, parameters: Parameters) -> Floats:
        """The range λ, as [climate, site]."""
        return self._by_climate(ranges_of(parameters.log_range, self._range_columns))

    @cached_property
    def _range_columns(self) -> dict[str, Floats]:
        assert self.range_model is not None
        return self.range_model.columns(self.climates)

    def nuggets(self, parameters: Parameters) -> Floats:
        """As [climate, 1]."""
        return np.broadcast_to(self.nugget_model.nuggets(parameters, self.climates), (self.climate_count, 1))

    def range_groups(self, parameters: Parameters) -> Iterator[tuple[Floats, Floats, Array]]:
        """Each distinct row of ranges with its nugget, and the climates that have both."""
        groups: dict[bytes, list[int]] = {}
        ranges, nuggets = self.ranges(parameters), rounded_nuggets(self.nuggets(parameters))
        for climate, row in enumerate(np.hstack([ranges, nuggets])):
            groups.setdefault(row.tobytes(), []).append(climate)
        return ((ranges[own[0]], nuggets[own[0]], np.array(own)) for own in groups.values())

    def _by_climate(self, matrix: Floats) -> Floats:
        return np.broadcast_to(matrix, (self.climate_count, len(self.sites)))

    def _margins(self, climate: int, numbers: Array) -> Iterator[tuple[slice, Distribution]]:
        """The positions of a few fields at a time, and their margins."""
        if self.shared_error is not None:
            return self.shared_error.in_pieces(climate, numbers)
        distribution, step = self.in_climate(climate), 1 + _CACHED_VALUES // len(self.sites)
        return ((slice(start, start + step), distribution) for start in range(0, len(numbers), step))

    def statistic(self, gumbel: Floats, climate: int, numbers: Array) -> Floats:
        """The statistic [area, sample] of numbered fields, whose scores are standard Gumbel values [sample, site]."""
        parts = []
        for some, distribution in self._margins(climate, numbers):
            fields = self._values(distribution, gumbel[some])
            if self.stand_ins is None:
                parts.append(self.measure(fields))
            else:
                centres = self._values(distribution, self.stand_ins.centres[[climate]])
                parts.append(self.stand_ins.mean(climate, fields, centres, self.weights))
        return np.hstack(parts)

    def _values(self, distribution: Distribution, gumbel: Floats) -> Floats:
        values = distribution.from_gumbel(gumbel)
        return values.clip(*self.limits, out=values) if np.isfinite(self.limits).any() else values


def distinct_rows(matrices: Mapping[str, Array], count: int) -> tuple[Array, Array]:
    """The first of each set of equal rows among `count`, and which of those each row equals."""
    varying = [matrix for matrix in matrices.values() if len(matrix) > 1]
    found: dict[bytes, int] = {}
    which = [found.setdefault(b"".join(own[row].tobytes() for own in varying), len(found)) for row in range(count)]
    return np.unique(which, return_index=True)[1], np.array(which)
