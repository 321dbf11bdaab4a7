"""What a model of days holds besides its yearly margins."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Covariates
from xmaxid.days.margins import LEVELS, Clustering, DayMargins
from xmaxid.days.packed_table import STEPS, PackedTable
from xmaxid.days.ranges import DayRanges
from xmaxid.days.season import SeasonDays
from xmaxid.days.simulator import MOST_ANCHORS, DaySimulator, Persistence
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import without_gaps
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.cf import describe
from xmaxid.labelled.layout import Frame
from xmaxid.model.model import Model
from xmaxid.model.settings import Days

_HALF_MONTH, _LEVEL = "margin_half_month", "margin_day_level"
_LOWEST, _HIGHEST, _STEPS, _EXCESS = (f"margin_day_{part}" for part in ("lowest", "highest", "steps", "excess"))


def table_variables(table: PackedTable, frame: Frame) -> dict[str, xr.Variable]:
    sizes = {_HALF_MONTH: len(table.excess), **frame.columns}

    def on_sites(values: Array, long_name: str) -> xr.Variable:
        return xr.Variable(tuple(sizes), values.reshape(tuple(sizes.values())), describe(long_name))

    steps = np.moveaxis(table.steps, 2, 0).reshape(len(LEVELS), *sizes.values())
    of_steps = describe(f"quantile of the days, from 0 at the lowest to {STEPS} at the highest")
    return {
        _LEVEL: xr.Variable(_LEVEL, LEVELS, describe("normal score of a day within its half month")),
        _LOWEST: on_sites(table.lowest, "lowest quantile of the days, without place and climate"),
        _HIGHEST: on_sites(table.highest, "highest quantile of the days, without place and climate"),
        _STEPS: xr.Variable((_LEVEL, *sizes), steps, of_steps),
        _EXCESS: on_sites(table.excess, "mean excess of the days over their highest quantile"),
    }


def with_storms(model: Model) -> Model:
    """A model whose range can be read: that of years as it is, and that of days with the dependence of one day."""
    days = DayModel.of(model)
    return days.storms if days else model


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

    @cached_property
    def anchors(self) -> Array:
        """The fitted sites to which the persistence belongs. Every simulation holds them."""
        return self.yearly.sample(np.flatnonzero(self.yearly.usable), MOST_ANCHORS)

    @cached_property
    def _table(self) -> PackedTable:
        read, dims = self.yearly.margin_array, [_HALF_MONTH, "site"]
        return PackedTable(
            read(_LOWEST, dims), read(_HIGHEST, dims), read(_STEPS, [*dims, _LEVEL]), read(_EXCESS, dims)
        )

    def margins(self, site: Array, positions: Sites | None = None) -> DayMargins:
        """At the fitted sites with the indices `site`. A new place has -1, and needs its position."""
        table = self._table.take(site)
        if (new := np.flatnonzero((site < 0) | ~self.yearly.usable[site])).size:
            assert positions is not None
            usable = np.flatnonzero(self.yearly.usable)
            borrowed = self._table.between(self.yearly.sites, usable, positions.take(new))
            table.quantiles[:, new], table.excess[:, new] = borrowed.quantiles, borrowed.excess
        return DayMargins.of(table, self.season, Clustering(**self.settings.clustering))

    def ranges(self, covariates: Covariates, parameters: Parameters | None = None) -> DayRanges:
        """From matrices [climate, place], and by default with the fitted parameters."""
        return DayRanges.of(self.yearly.range_model, parameters or self.storms.parameters, covariates, self.season)

    def simulator(
        self, site: Array, positions: Sites, covariates: Covariates, parameters: Parameters | None = None
    ) -> DaySimulator:
        """At places as `margins` takes them. A fitted site lies where it was fitted, even if it is named twice."""
        parameters, fitted = parameters or self.storms.parameters, self.yearly.sites
        asked = self.ranges(covariates, parameters)
        at_anchors = self.ranges(self._anchor_covariates(covariates), parameters).by_place
        climates = np.ones((max(len(asked.by_place), len(at_anchors)), 1))
        ranges = np.hstack(
            [asked.by_place * climates * np.ones(len(site)), at_anchors * climates * np.ones(len(self.anchors))]
        )

        # The anchors are listed after the places. A new place gets a label of its own, and a label is simulated once.
        is_new = site < 0
        labels = np.r_[np.where(is_new, len(fitted) + np.arange(len(site)), site), self.anchors]
        distinct, first, column = np.unique(labels, return_index=True, return_inverse=True)
        known = Sites(np.r_[fitted.x, positions.x], np.r_[fitted.y, positions.y], fitted.spherical)
        anchors = column[len(site) :]
        simulator = DaySimulator.of(
            parameters, known.take(distinct), without_gaps(ranges[:, first]), asked.by_day, anchors
        )
        return simulator.at(column[: len(site)])

    def _anchor_covariates(self, asked: Covariates) -> Covariates:
        """An anchor has its own usual value of a covariate that varies by site, and else that of the places."""
        model, found = self.yearly, {}
        for name in model.range_names:
            if model.varies_by_site(name):
                found[name] = np.nanmedian(model.frame.matrix(model.covariate(name))[:, self.anchors], axis=0)[None]
            else:
                found[name] = asked[name].mean(axis=1, keepdims=True)
        return found
