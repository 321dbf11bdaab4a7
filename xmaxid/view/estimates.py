"""The numbers behind a model's findings: its own answers, asked at a few of its sites so that they come at once."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Estimate, Floats
from xmaxid.model.model import Model
from xmaxid.plot.questions import first_member
from xmaxid.products.changes import range_change
from xmaxid.products.days.same_day import with_pair_law
from xmaxid.products.events.attribution import attribute
from xmaxid.products.events.climates import Climates
from xmaxid.products.events.setup import Statistic
from xmaxid.products.levels import return_level
from xmaxid.products.ranges import dependence_range
from xmaxid.scene.arguments import Options
from xmaxid.scene.places import some_sites
from xmaxid.scene.scene import Where, resolve

CONFIDENCE = 0.95
RANGE_PERIOD = 10
"""The dependence range is that of extremes of so many years, as it is by default in `dependence_range`."""

# The middle one of so many sites lies between the 43rd and the 57th percentile of all, 19 times in 20 or more.
_MOST_SITES = 200
# By the share of sites with a lower value. The very ends are the least certain, and a sample would miss them.
_RANKS = {"Low": 0.1, "Middle": 0.5, "High": 0.9}
_MEDIAN = 2  # The return period of the median.

Climate = Mapping[str, float]


@dataclass(frozen=True)
class Bounded:
    """Estimates and their bounds by site, and where they are `extrapolated`."""

    values: Estimate[Floats]
    extrapolated: Array

    @classmethod
    def of(cls, model: Model, result: xr.Dataset, name: str, prefix: str = "") -> Self:
        result = first_member(model, result).compute(scheduler="synchronous")
        values = Estimate(*(result[key].values for key in (name, f"{prefix}lower", f"{prefix}upper")))
        return cls(values, result["extrapolated"].values)

    def at(self, position: int) -> Estimate[float]:
        return Estimate(*(part[position] for part in self.values))


@dataclass(frozen=True)
class Sample:
    """Some fitted `sites` of a model. Those that were chosen by rank have the names of their `ranks`."""

    model: Model
    sites: Array
    predictive: bool
    ranks: tuple[str, ...] = ()

    @classmethod
    def of(cls, model: Model, predictive: bool = True) -> Self:
        """All the fitted sites, or of many a few that are spread over the map."""
        return cls(model, model.sample(np.flatnonzero(model.usable), _MOST_SITES), predictive)

    def ranked(self, estimates: Floats) -> Self:
        """The sites with a low, the middle and a high estimate. Two sites are low and high, and one is the middle."""
        order = np.argsort(estimates, kind="stable")[: max(int((~np.isnan(estimates)).sum()), 1)]
        ranks = {1: ("Middle",), 2: ("Low", "High")}.get(len(order), tuple(_RANKS))
        chosen = order[[round(_RANKS[rank] * (len(order) - 1)) for rank in ranks]]
        return replace(self, sites=self.sites[chosen], ranks=ranks)

    @property
    def middle(self) -> int:
        """The position of the middle site, or of the lower of two."""
        return (len(self.sites) - 1) // 2

    @cached_property
    def years(self) -> list[int]:
        """The first and the last year; none, for a model without time."""
        if self.model.layout.time is None:
            return []
        years = self.model.years_with_data if "maxima" in self.model.dataset else self.model.dataset["year"].values
        return [int(years.min()), int(years.max())]

    def in_time(self, names: tuple[str, ...]) -> list[str]:
        return [name for name in names if self.model.varies_in_time(name)]

    def ends(self, names: tuple[str, ...]) -> list[Climate]:
        """The first and the last climate of an answer that needs the covariates `names`, or its only one."""
        return [{"year": year} for year in dict.fromkeys(self.years)] if self.years and self.in_time(names) else [{}]

    def span(self, name: str) -> tuple[float, float]:
        """The least and the greatest fitted value of a covariate."""
        values = self.years if name == "year" else self.model.covariate(name).values
        return float(np.nanmin(values)), float(np.nanmax(values))

    def _where(self, climate: Climate) -> Where:
        return Where(some_sites(self.model, self.sites), climate)

    def _matrices(self, names: tuple[str, ...], climate: Climate) -> dict[str, Array]:
        """The covariates as [1, site] or [1, 1], of the first member if they differ by member."""
        scene = resolve(self.model, self._where(climate), names, sites="always")
        return {name: matrix[:1] for name, matrix in scene.matrices().items()}

    def _by_site(self, matrix: Floats) -> Floats:
        return np.asarray(np.broadcast_to(matrix, (1, len(self.sites)))[0])

    def plain_level(self, period: float, climate: Climate) -> Floats:
        """The estimates alone, which cost little and serve to rank the sites."""
        fitted = self.model.parametric.at(self._matrices(self.model.margin_names, climate), self.sites[None])
        levels = self.model.tail.orient(fitted.return_level(period).clip(*self.model.limits))
        return self._by_site(levels)

    def plain_trend(self, name: str) -> Floats:
        before, after = (self.plain_level(_MEDIAN, climate) for climate in self._across(name))
        with np.errstate(divide="ignore", invalid="ignore"):
            return after / before if self.model.parametric.form.multiplies else after - before

    def plain_range(self, climate: Climate) -> Floats:
        """λ, of which the dependence range is one multiple at every site."""
        return self._by_site(self.model.ranges(self._matrices(self.model.range_names, climate)))

    def _columns(self, climate: Climate) -> dict[str, Floats]:
        return self.model.range_model.columns(self._matrices(self.model.range_names, climate))

    def _across(self, name: str) -> list[Climate]:
        """The two ends of one covariate's fitted values, with the others that change in time held halfway."""
        held = {other: float(np.mean(self.span(other))) for other in self.in_time(self.model.margin_names)}
        return [{**held, name: end} for end in self.span(name)]

    def level(self, period: float, climate: Climate) -> Bounded:
        result = return_level(self.model, period, self._where(climate), CONFIDENCE, False, self.predictive)
        return Bounded.of(self.model, result, "return_level")

    def change(self, period: float, before: Climate, after: Climate) -> tuple[Bounded, Bounded | None]:
        """The change of a level in the data's units; and in per cent, if the trend scales the maxima."""
        model, statistic = self.model, Statistic("site", by_site_too=True)
        climates = Climates(self._where(after), [self._where(before)], None)
        result = attribute(
            model, None, period, statistic, climates, Options(None, 0, CONFIDENCE, progress=False, predictive=False)
        )
        change = Bounded.of(model, result, "intensity_change", "intensity_change_")
        if not model.parametric.form.multiplies:
            return change, None
        return change, Bounded.of(model, result, "relative_change", "relative_change_")

    def trend(self, name: str, step: float) -> Bounded:
        """The mean change of the median for a `step` in one covariate, over its fitted values, with the others held.

        It is in per cent if the trend scales the maxima. The bounds carry over, as it rises with the whole change.
        """
        change, relative = self.change(_MEDIAN, *self._across(name))
        share, whole = step / np.ptp(self.span(name)), (relative or change).values
        with np.errstate(over="ignore"):
            values = [100 * ((1 + own / 100) ** share - 1) if relative else own * share for own in whole]
        return Bounded(Estimate(*values), change.extrapolated)

    def range(self, climate: Climate) -> Bounded:
        model, law, where = with_pair_law(self.model, None, self._where(climate))
        result = dependence_range(model, 1 - 1 / RANGE_PERIOD, None, where, CONFIDENCE, False, law)
        return Bounded.of(self.model, result, "dependence_range")

    def range_change(self, before: Climate, after: Climate) -> Bounded:
        """The change of the dependence range, in per cent."""
        change = range_change(self.model, self._columns(before), self._columns(after))
        logs = [self._by_site(part) for part in change.bounds(CONFIDENCE)]
        with np.errstate(over="ignore"):
            return Bounded(Estimate(*100 * np.expm1(logs)), np.zeros(len(self.sites), bool))
