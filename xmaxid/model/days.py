"""What a model of days holds besides its yearly margins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.days.margins import LEVELS, Clustering, DayMargins, Table
from xmaxid.days.season import SeasonDays
from xmaxid.days.simulator import Persistence
from xmaxid.labelled.cf import describe
from xmaxid.labelled.layout import Frame
from xmaxid.model.model import Model
from xmaxid.model.settings import Days

_QUANTILE, _EXCESS = "margin_day_quantile", "margin_day_excess"
_HALF_MONTH, _LEVEL = "margin_half_month", "margin_day_level"


def table_variables(table: Table, frame: Frame) -> dict[str, xr.Variable]:
    sizes = {_HALF_MONTH: len(table.excess), **frame.columns}
    quantiles = np.moveaxis(table.quantiles, 2, 0).reshape(len(LEVELS), *sizes.values())
    excess = table.excess.reshape(tuple(sizes.values()))
    return {
        _LEVEL: xr.Variable(_LEVEL, LEVELS, describe("normal score of a day within its half month")),
        _QUANTILE: xr.Variable(
            (_LEVEL, *sizes), quantiles, describe("quantile of the days, without place and climate")
        ),
        _EXCESS: xr.Variable(tuple(sizes), excess, describe("mean excess of the days over their last quantile")),
    }


@dataclass(frozen=True)
class DayModel:
    """To all else in the package, `yearly` is a model of margins alone. So nothing takes its days for years."""

    yearly: Model
    settings: Days

    @classmethod
    def of(cls, model: Model) -> "DayModel | None":
        return cls(model, model.settings.days) if model.settings.days else None

    @cached_property
    def storms(self) -> Model:
        """The model with the dependence of one day. It serves only to read the parameters and their errors."""
        return replace(self.yearly, settings=replace(self.yearly.settings, dependence=self.settings.dependence))

    @property
    def season(self) -> SeasonDays:
        return SeasonDays(tuple(self.settings.months), tuple(self.settings.month_lengths))

    @property
    def persistence(self) -> Persistence:
        return Persistence(**self.settings.persistence)

    def margins(self, sites: Array) -> DayMargins:
        """At the fitted sites with these indices."""
        quantiles = self.yearly.margin_array(_QUANTILE, [_HALF_MONTH, "site", _LEVEL])
        table = Table(quantiles, self.yearly.margin_array(_EXCESS, [_HALF_MONTH, "site"]))
        return DayMargins.of(table.take(sites), self.season, Clustering(**self.settings.clustering))
