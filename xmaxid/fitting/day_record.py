"""The days behind a model's yearly margins, read a box of sites at a time."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xmaxid.arrays import Array, at_sites
from xmaxid.days.margins import LEVELS, Ranked, Reduction, Table, ranked
from xmaxid.days.season import SeasonDays
from xmaxid.errors import Argument, InputError, listing
from xmaxid.guest import ignored
from xmaxid.maxima.daily import DailySteps
from xmaxid.model.model import Model
from xmaxid.parallel import map_here
from xmaxid.progress import progress_bar

MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_VALUES_A_BOX = 16_000_000  # They are in memory at once. A file of whole fields is gone through once for each box.
_VALUES_A_TASK = 400_000  # They stay near the processor's cache.


@dataclass(frozen=True)
class DayRecord:
    """`rows` [record, day] has each day's position among the `days`, or -1.

    `columns` [record, site] has each series' position in the data. A fit of the margins may have sorted the sites.
    """

    model: Model
    days: DailySteps
    is_sum: bool
    season: SeasonDays
    rows: Array
    columns: Array

    @classmethod
    def of(cls, model: Model, days: DailySteps, is_sum: bool, columns: Array) -> Self:
        time, months = days.dates.dt, days.request.choices.seasons[0].months
        lengths = [30 if time.calendar == "360_day" else MONTH_LENGTHS[month - 1] for month in months]
        season = SeasonDays(tuple(months), tuple(lengths))
        years = np.broadcast_to(model.frame.matrix(model.dataset["year"].variable), (model.frame.shape[0], 1))
        known = 10_000 * days.years + 100 * time.month.values + time.day.values
        wanted, order = 10_000 * years.astype(int) + 100 * season.month + season.day_of_month, np.argsort(known)
        rows = order[np.searchsorted(known, wanted, sorter=order).clip(max=len(known) - 1)]
        return cls(model, days, is_sum, season, np.where(known[rows] == wanted, rows, -1), columns)

    @property
    def is_amount(self) -> bool:
        return self.model.limits[0] == 0

    @property
    def site_order(self) -> list[int] | None:
        columns = self.columns[0]
        was_sorted = len(self.model.layout.site_dims) == 1 and (np.diff(columns) < 0).any()
        return np.argsort(columns).tolist() if was_sorted else None

    def read(self, anchors: Array, paired: Array, progress: bool | None) -> tuple[Table, Ranked, Array]:
        """The table of every site; the plain scores of the `anchors`, and the censored ones of the `paired` sites.

        Last come the values of the anchors. Both lists of sites are in rising order.
        """
        shape = 2 * len(self.season.months), self.model.frame.shape[1]
        table = Table(np.full((*shape, len(LEVELS)), np.nan, np.float32), np.full(shape, np.nan, np.float32))
        kept, boxes = Ranked(anchors, paired), self._boxes()
        scores = Ranked(*(np.empty((*self.rows.shape, len(own)), np.float32) for own in kept))
        seen = np.empty_like(scores.scores)
        with progress_bar("Reading days", len(boxes), progress) as advance:
            for sites in boxes:
                self._read_box(sites, kept, table, scores, seen)
                advance(1)
        self._pool(table)
        return table, scores, seen

    def _boxes(self) -> list[Array]:
        """The usable sites in groups that lie together in the data: whole rows of a grid, or parts of one row."""
        series, sites = self.days.steps.series, np.flatnonzero(self.model.usable)
        site_dims = [dim for dim in series.dims if dim in self.model.layout.site_dims]
        width, most = series.sizes[site_dims[-1]], max(_VALUES_A_BOX * len(self.columns[0]) // series.size, 1)
        row, along = np.divmod(self.columns[0].argsort().argsort()[sites], width)
        box = row // max(most // width, 1) * width + along // most
        order = np.argsort(box, kind="stable")
        return np.split(sites[order], np.flatnonzero(np.diff(box[order])) + 1)

    def _read_box(self, sites: Array, kept: Ranked, table: Table, scores: Ranked, seen: Array) -> None:
        """Fill in the `table` at these sites, the `scores` of those that are `kept`, and what anchors have `seen`."""
        index = np.unravel_index(self.columns[:, sites], self.days.steps.series.shape[1:])
        with ignored():  # The maxima have told of any codes.
            values = self.days.box(tuple(slice(own.min(), own.max() + 1) for own in index), self.is_sum)
        in_box = np.ravel_multi_index([own - own.min() for own in index], values.shape[1:])
        values, any_kept = values.reshape(len(values), -1), np.union1d(*kept)

        def by_record(part: Array) -> Array:
            return self._fitted(values[self.rows[:, :, None], in_box[:, None, part]], sites[part])

        def tabulated(part: Array) -> tuple[Table, Ranked]:
            reduced = self._reduced(by_record(part), sites[part])
            return Table.of(reduced, self.season), ranked(reduced[:, :, np.isin(sites[part], any_kept)], self.season)

        parts = np.array_split(
            np.arange(len(sites)), min(-(-len(sites) * self.rows.size // _VALUES_A_TASK), len(sites))
        )
        for part, (found, ranks) in zip(parts, map_here(tabulated, parts), strict=True):
            own = sites[part]
            table.quantiles[:, own], table.excess[:, own] = found.quantiles, found.excess
            for whole, wanted, of_part in zip(scores, kept, ranks, strict=True):
                _, there, here = np.intersect1d(wanted, own[np.isin(own, any_kept)], return_indices=True)
                whole[:, :, there] = of_part[:, :, here]
        _, there, here = np.intersect1d(kept.scores, sites, return_indices=True)
        seen[:, :, there] = by_record(here)

    def _fitted(self, values: Array, sites: Array) -> Array:
        """Values [record, day, site] that are higher when rarer. A year that the margins left out is a gap."""
        model = self.model
        is_outlier = model.frame.matrix(model.dataset["outlier"].variable)[:, sites].astype(bool)
        fitted = model.tail.orient(values).clip(*model.limits) + np.where(is_outlier, np.nan, 0)[:, None]
        fitted[self.rows < 0] = np.nan
        return np.asarray(fitted)

    def _reduced(self, values: Array, sites: Array) -> Array:
        """`_fitted` values without place and climate."""
        model, shape = self.model, (len(self.rows), len(sites))
        yearly = model.parametric.at(at_sites(model.margin_covariates, sites), sites[None])
        origin, unit = Reduction.of(yearly.mapped(lambda part: np.broadcast_to(part, shape)), self.is_amount)
        return np.asarray((values - origin[:, None]) / unit[:, None], np.float32)

    def _pool(self, table: Table) -> None:
        """In place, a half month at a time, since the table of a large grid is too large to copy."""
        if (is_lacking := ~table.is_known.any(axis=1)).any():
            lacking = listing(dict.fromkeys(np.repeat(self.season.months, 2)[is_lacking].tolist()), 12)
            cause = f"No site has enough days in the months {lacking}. If the data cover one season, name it, as in "
            raise InputError(cause, Argument("months", "DJF"), ". Else take .maxid.block_maxima() first.")
        usable = np.flatnonzero(self.model.usable)
        sites = self.model.sites.take(usable)
        for quantiles, excess in zip(table.quantiles, table.excess, strict=True):
            pooled = Table(quantiles[None, usable], excess[None, usable]).pooled(sites)
            quantiles[usable], excess[usable] = pooled.quantiles[0], pooled.excess[0]
