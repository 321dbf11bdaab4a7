"""Judge the blocks of whole records by their gaps: which are kept, and what is lost with the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, listing, warn
from xmaxid.labelled.tail import Tail
from xmaxid.maxima import stretches
from xmaxid.maxima.coverage import weighted_coverage
from xmaxid.maxima.peaks import BLOCK_PEAK, ROUNDING, WHOLE_PART
from xmaxid.maxima.seasons import Season, YearBlock

JUDGED = np.dtype([("value", np.float64), ("step", np.int64), ("coverage", np.float64)])
"""A block's extreme and the position of its time step, which are NaN and -1 if it is left out."""
MOST_NAMED = 3


@dataclass(frozen=True)
class SeasonBlocks:
    """The blocks of one season, one for each year that any season has."""

    season: Season
    blocks: Sequence[YearBlock | None]
    is_stump: Array
    """True at the blocks that the ends of the record cut short, which are left out whatever they hold."""
    is_hopeless: bool
    """Whether every block has too few dates, which the user has been told."""


@dataclass(frozen=True)
class Judge:
    seasons: Sequence[SeasonBlocks]
    years: Sequence[int]
    slots: Array
    """The slot of each time step."""
    min_coverage: float
    tail: Tail

    @property
    def without_stumps(self) -> slice:
        """The years from the first to the last in which some season has more than a stump."""
        has_block = np.array([[block is not None for block in own.blocks] for own in self.seasons])
        rows = np.flatnonzero((has_block & ~np.array([own.is_stump for own in self.seasons])).any(axis=0))
        return slice(int(rows[0]), int(rows[-1]) + 1)

    def judge(self, peaks: Any, labels: Mapping[str, Array] | None, checks: Sequence[Any]) -> Any:
        """From `BLOCK_PEAK` to `JUDGED`, on [season, statistic, year, ...]. Lazy peaks stay lazy.

        `labels` has those of each dimension of the sites, or is None if lost records need no mention. `checks` are
        lazy, and raise if the data cannot be used.
        """
        sites = np.arange(np.prod(peaks.shape[3:], dtype=int)).reshape(peaks.shape[3:])
        if isinstance(peaks, np.ndarray):
            return self._judge(peaks, sites, labels=labels)
        import dask.array

        peaks = peaks.rechunk({0: -1, 1: -1, 2: -1})
        if peaks.ndim > 3 and np.prod(peaks.chunksize) > stretches.STRETCH_SIZE:
            chunks = dict.fromkeys(range(3, peaks.ndim), "auto")
            peaks = peaks.rechunk(chunks, block_size_limit=stretches.STRETCH_SIZE * BLOCK_PEAK.itemsize, method="tasks")
        sites = dask.array.from_array(sites, peaks.chunks[3:])
        meta = np.empty((0,) * peaks.ndim, JUDGED)
        return dask.array.map_blocks(_judge_chunk, peaks, sites, *checks, judge=self, labels=labels, meta=meta)

    def _judge(self, peaks: Array, sites: Array, labels: Mapping[str, Array] | None) -> Array:
        flat = peaks.reshape(*peaks.shape[:3], -1)
        judged = np.empty(flat.shape, JUDGED)
        for row, column in np.ndindex(flat.shape[:2]):
            judged["coverage"][row, column] = self._coverage(flat[row, column], self.seasons[row])
        is_stump = np.array([own.is_stump for own in self.seasons])[:, None, :, None]
        kept = (judged["coverage"] >= self.min_coverage - ROUNDING) & np.isfinite(flat["value"]) & ~is_stump
        judged["value"] = np.where(kept, self.tail.orient(flat["value"]), np.nan)
        judged["step"] = np.where(kept, flat["step"], -1)
        if labels is not None:
            self._warn_of_lost_records(flat["value"], kept, judged["coverage"], sites.ravel(), labels)
        return judged.reshape(peaks.shape)

    def _coverage(self, peaks: Array, own: SeasonBlocks) -> Floats:
        """Of peaks [year, site]."""
        lengths = np.diff(next(block for block in own.blocks if block).edges).astype(float)
        missing = peaks["missing"][..., : len(lengths)]
        is_empty, is_whole = peaks["share"] == 0, peaks["share"] == 1
        coverage = is_whole.astype(float)
        with_gaps = np.flatnonzero((~is_empty & ~is_whole).any(axis=0))
        rows = np.flatnonzero(~is_empty.all(axis=1))
        width = max(stretches.STRETCH_SIZE // missing[:, 0].size // 4, 1)
        for start in range(0, len(with_gaps), width):
            some = np.ix_(rows, with_gaps[start : start + width])
            parts = self._parts_of_extremes(
                peaks["value"][some], peaks["step"][some], [own.blocks[at] for at in rows.tolist()]
            )
            shares = missing[some] / WHOLE_PART
            coverage[some] = weighted_coverage(shares, parts, lengths, own.season.length / 12)
        return coverage

    def _parts_of_extremes(self, values: Floats, steps: Array, blocks: Sequence[Any]) -> Array:
        """An extreme of zero is one of many equal days, as in a year without rain, so its date tells nothing."""
        parts = [block.part_of(slots) for block, slots in zip(blocks, self.slots[steps], strict=True)]
        return np.where(np.isfinite(values) & (values != 0), parts, -1)

    def _warn_of_lost_records(
        self, values: Floats, kept: Array, coverage: Floats, sites: Array, labels: Mapping[str, Array]
    ) -> None:
        is_lost = values.max(axis=2) > values.max(axis=2, where=kept, initial=-np.inf)
        is_lost[[own.is_hopeless for own in self.seasons]] = False
        if not (losers := np.flatnonzero(is_lost.any(axis=(0, 1)))).size:
            return
        named = []
        for site in losers[:MOST_NAMED]:
            season, statistic = np.argwhere(is_lost[..., site])[0]
            year = values[season, statistic, :, site].argmax()
            at = season, statistic, year, site
            value = f"{self.tail.orient(values[at]):.4g}{_place(sites[site], labels)}"
            named.append(f"{value} in {self.years[int(year)]} (coverage {coverage[at]:.2f})")
        rest = f" and so at {len(losers) - len(named)} more sites" if len(losers) > len(named) else ""
        warn(
            f"The {self.tail.choose('highest', 'lowest')} value on record falls in a year with too many gaps, which "
            f"is NaN and so is left out of any fit: {listing(named)}{rest}. If the value is real, fill the gaps or "
            "lower ",
            Argument("min_coverage"),
            ".",
        )


def _judge_chunk(peaks: Array, sites: Array, *checks: Array, judge: Judge, labels: Mapping[str, Array] | None) -> Array:
    return judge._judge(peaks, sites, labels)


def _place(site: int, labels: Mapping[str, Array]) -> str:
    if not labels:
        return ""
    index = np.unravel_index(site, [len(own) for own in labels.values()])
    return " at " + ", ".join(f"{dim} {own[at]!s}" for (dim, own), at in zip(labels.items(), index, strict=True))
