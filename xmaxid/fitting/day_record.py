"""The days behind a model's yearly margins, read a box of sites at a time."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from xmaxid.arrays import Array, at_sites
from xmaxid.days.margins import Reduction, Table
from xmaxid.days.packed_table import PackedTable
from xmaxid.days.ranks import Ranked, ranked
from xmaxid.days.season import SeasonDays
from xmaxid.errors import Argument, InputError, listing
from xmaxid.guest import ignored
from xmaxid.maxima.daily import DailySteps
from xmaxid.model.model import Model
from xmaxid.parallel import map_here
from xmaxid.progress import progress_bar

_MONTH_LENGTHS = (31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31)
_VALUES_A_BOX = 16_000_000  # They are in memory at once. A file of whole fields is gone through once for each box.
_VALUES_A_TASK = 400_000  # They stay near the processor's cache.


def _day_key(year: Array, month: Array, day: Array) -> Array:
    """A date as one number, such as 19661104."""
    return 10_000 * year + 100 * month + day


@dataclass(frozen=True)
class KeptDays:
    """All that a fit keeps of the days: the `table` of every site, and arrays [record, day, site] of a few.

    The `anchors` have their `values` and `scores`, and the `paired` sites their `censored` scores. Both lists rise.
    """

    anchors: Array
    paired: Array
    table: PackedTable
    values: Array
    scores: Array
    censored: Array

    def put(self, sites: Array, values: Array, ranks: Ranked) -> None:
        """Fill in those of the `sites` that are anchors or paired."""
        _, there, here = np.intersect1d(self.anchors, sites, return_indices=True)
        self.values[:, :, there] = values[:, :, here]
        self.scores[:, :, there] = ranks.scores[:, :, here]
        _, there, here = np.intersect1d(self.paired, sites, return_indices=True)
        self.censored[:, :, there] = ranks.censored[:, :, here]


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
        lengths = [30 if time.calendar == "360_day" else _MONTH_LENGTHS[month - 1] for month in months]
        season = SeasonDays(tuple(months), tuple(lengths))
        years = np.broadcast_to(model.frame.matrix(model.dataset["year"].variable), (model.frame.shape[0], 1))
        known = _day_key(days.years, time.month.values, time.day.values)
        wanted = _day_key(years.astype(int), season.month, season.day_of_month)
        order = np.argsort(known)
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

    def read(self, anchors: Array, paired: Array, progress: bool | None) -> KeptDays:
        """Both lists of sites are in rising order."""
        kept = KeptDays(
            anchors,
            paired,
            table=PackedTable.empty(2 * len(self.season.months), self.model.frame.shape[1]),
            values=np.empty((*self.rows.shape, len(anchors)), np.float32),
            scores=np.empty((*self.rows.shape, len(anchors)), np.float32),
            censored=np.empty((*self.rows.shape, len(paired)), np.float32),
        )
        boxes = self._boxes()
        with progress_bar("Reading days", len(boxes), progress) as advance:
            for sites in boxes:
                self._read_box(sites, kept)
                advance(1)
        self._pool(kept.table)
        return kept

    def _boxes(self) -> list[Array]:
        """The usable sites in groups that lie together in the data: whole rows of a grid, or parts of one row."""
        series, sites = self.days.steps.series, np.flatnonzero(self.model.usable)
        site_dims = [dim for dim in series.dims if dim in self.model.layout.site_dims]
        width = series.sizes[site_dims[-1]]
        most_sites = max(_VALUES_A_BOX * len(self.columns[0]) // series.size, 1)
        position_in_data = self.columns[0].argsort().argsort()
        row, along = np.divmod(position_in_data[sites], width)
        box = row // max(most_sites // width, 1) * width + along // most_sites
        order = np.argsort(box, kind="stable")
        return np.split(sites[order], np.flatnonzero(np.diff(box[order])) + 1)

    def _read_box(self, sites: Array, kept: KeptDays) -> None:
        """Fill in what is kept of these sites."""
        index = np.unravel_index(self.columns[:, sites], self.days.steps.series.shape[1:])
        with ignored():  # The maxima have told of any codes.
            box = self.days.box(tuple(slice(own.min(), own.max() + 1) for own in index), self.is_sum)
        in_box = np.ravel_multi_index([own - own.min() for own in index], box.shape[1:])
        box = box.reshape(len(box), -1)
        is_ranked = np.isin(sites, np.union1d(kept.anchors, kept.paired))

        def tabulated(part: Array) -> tuple[Table, Array, Ranked]:
            values = self._fitted(box[self.rows[:, :, None], in_box[:, None, part]], sites[part])
            reduced, wanted = self._reduced(values, sites[part]), is_ranked[part]
            return Table.of(reduced, self.season), values[:, :, wanted], ranked(reduced[:, :, wanted], self.season)

        tasks = min(math.ceil(len(sites) * self.rows.size / _VALUES_A_TASK), len(sites))
        parts = np.array_split(np.arange(len(sites)), tasks)
        for part, (table, values, ranks) in zip(parts, map_here(tabulated, parts), strict=True):
            kept.table.put(sites[part], table)
            kept.put(sites[part][is_ranked[part]], values, ranks)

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
        origin, unit = Reduction.of(yearly.broadcast(shape), self.is_amount)
        return np.asarray((values - origin[:, None]) / unit[:, None], np.float32)

    def _pool(self, table: PackedTable) -> None:
        """In place, a half month at a time, since the table of a large grid is too large to copy."""
        if (is_lacking := np.isnan(table.highest).all(axis=1)).any():
            lacking = listing(dict.fromkeys(np.repeat(self.season.months, 2)[is_lacking].tolist()), 12)
            cause = f"No site has enough days in the months {lacking}. If the data cover one season, name it, as in "
            raise InputError(cause, Argument("months", "DJF"), ". Else take .maxid.block_maxima() first.")
        usable = np.flatnonzero(self.model.usable)
        sites = self.model.sites.take(usable)
        for index in range(len(table.excess)):
            half_month = table.half_month(index)
            half_month.put(usable, half_month.take(usable).pooled(sites))
