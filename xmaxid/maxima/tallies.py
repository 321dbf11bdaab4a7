"""What one pass over a region's data must keep, so that its missing sites can be filled afterwards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from xmaxid.arrays import Array, Floats


@dataclass(frozen=True)
class Tally:
    """Some sites of one region over consecutive time steps."""

    totals: Floats
    """[power, step]: the weighted sum of the sites with a value, and that of their squares if it was asked for."""
    patterns: Array
    """[pattern, byte]: each distinct set of sites with a value, as packed bits. A grid mostly has one."""
    pattern_of_step: Array
    sums: dict[int, Floats]
    """[power, site]: the sum of each site's values, by calendar month."""

    @classmethod
    def of(cls, values: Array, weights: Floats, months: Array, with_squares: bool) -> Self:
        """From a copy of the values [step, site], which is overwritten."""
        missing = np.isnan(values)
        if missing.any():
            values[missing] = 0
        powers = [values, np.square(values, dtype=np.result_type(values, np.float32))] if with_squares else [values]
        edges = [*np.flatnonzero(np.diff(months, prepend=-1)).tolist(), len(months)]
        sums: dict[int, Floats] = {}
        for start, stop in pairwise(edges):
            found = np.array([own[start:stop].sum(axis=0) for own in powers], np.float64)
            sums[int(months[start])] = sums.get(int(months[start]), 0) + found
        # Without a copy of the values, and without threads of BLAS under those of dask. The squares only set ratios,
        # and so need no double precision.
        of_squares = (np.einsum("ts,s->t", own, weights.astype(own.dtype)) for own in powers[1:])
        totals = np.array([np.einsum("ts,s->t", values, weights), *of_squares])
        return cls(totals, *_distinct_rows(np.packbits(~missing, axis=1)), sums)

    @classmethod
    def in_turn(cls, tallies: Sequence[Self]) -> Self:
        """Join the tallies of the same sites, in order of time."""
        patterns, inverse = _distinct_rows(np.concatenate([own.patterns for own in tallies]))
        firsts = np.cumsum([0, *(len(own.patterns) for own in tallies[:-1])])
        steps = np.concatenate([first + own.pattern_of_step for first, own in zip(firsts, tallies, strict=True)])
        sums: dict[int, Floats] = {}
        for own in tallies:
            sums |= {month: sums.get(month, 0) + found for month, found in own.sums.items()}
        return cls(np.hstack([own.totals for own in tallies]), patterns, inverse[steps], sums)

    @classmethod
    def side_by_side(cls, tallies: Sequence[Self]) -> Self:
        """Join the tallies of the same steps, with the sites of one after those of another."""
        if len(tallies) == 1:
            return tallies[0]
        joint, inverse = _distinct_rows(np.stack([own.pattern_of_step for own in tallies], axis=1))
        present = np.hstack([own.present[rows] for own, rows in zip(tallies, joint.T, strict=True)])
        sums = {month: np.hstack([own.sums[month] for own in tallies]) for month in tallies[0].sums}
        return cls(np.sum([own.totals for own in tallies], axis=0), np.packbits(present, axis=1), inverse, sums)

    def held(self, weights: Floats) -> Floats:
        """At each step, the weight of the sites with a value."""
        return np.asarray(np.einsum("ps,s->p", self.present, weights)[self.pattern_of_step])

    @cached_property
    def present(self) -> Array:
        """Booleans [pattern, site]."""
        return np.unpackbits(self.patterns, axis=1, count=next(iter(self.sums.values())).shape[1]).view(bool)


def _distinct_rows(matrix: Array) -> tuple[Array, Array]:
    """As `np.unique(axis=0)`, which is slow on long rows, with its inverse."""
    rows = np.ascontiguousarray(matrix).view(f"V{matrix[0].nbytes}").ravel()
    _, firsts, inverse = np.unique(rows, return_index=True, return_inverse=True)
    return matrix[firsts], inverse
