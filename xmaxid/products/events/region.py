"""A regional statistic of an event, and the same statistic of simulated fields."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.range_model import RangeModel
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.errors import InputError
from xmaxid.geometry.sites import Sites
from xmaxid.labelled.tail import Tail
from xmaxid.margins.protocol import Margins

_BLOCK_VALUES = 500_000

Measure = Callable[[Floats], Floats]


@dataclass(frozen=True)
class Region:
    """The sites of an event, and all that a task needs to simulate them. Values here are higher when rarer."""

    kind: str | Callable[[xr.DataArray], Any]
    tail: Tail
    limits: tuple[float, float]
    sites: Sites
    site: Array
    chosen: Array
    template: xr.DataArray | None
    weights: Floats
    event: Floats | None
    periods: Floats
    reference: dict[str, Array]
    range_model: RangeModel | None
    climates: list[dict[str, Array]]

    def measure(self, margins: Margins) -> Measure:
        """The statistic of fields [sample, site], as [sample, period]; only an extent can have several periods."""
        if self.kind == "extent":
            levels = margins.from_scores(1 - 1 / self.periods[:, None], self.reference, self.site)
            # Rounded, so that the same set of sites always gives the same share.
            return lambda fields: np.stack([(fields > level) @ self.weights for level in levels], axis=1).round(12)
        if self.kind == "mean":
            return lambda fields: (fields @ self.weights)[:, None]
        if callable(self.kind):
            return lambda fields: self.tail.orient(self._user_statistic(self.tail.orient(fields)))[:, None]
        reduce = np.max if self.kind == self.tail.choose("max", "min") else np.min
        return lambda fields: reduce(fields, axis=1)[:, None]

    def _user_statistic(self, fields: Floats) -> Floats:
        assert callable(self.kind) and self.template is not None
        results, flat = np.empty(len(fields)), np.full(self.template.size, np.nan)
        for index, field in enumerate(fields):
            flat[self.chosen if self.template.ndim > 1 else slice(None)] = field
            result = np.asarray(
                self.kind(self.template.copy(deep=False, data=flat.reshape(self.template.shape).copy()))
            )
            if result.size != 1 or result.dtype.kind not in "iufb" or np.isnan(result).any():
                raise InputError(
                    "A statistic must turn a field into one number that is not NaN, as `lambda f: f.median()` does."
                )
            results[index] = result.item()
        return results

    def observed(self, margins: Margins) -> Floats:
        assert self.event is not None
        return np.asarray(self.measure(margins)(self.event[None])[0])

    def ranges(self, parameters: Parameters) -> Floats:
        """The range λ, as [climate, site]."""
        assert self.range_model is not None
        ones = np.ones(len(self.sites))
        return np.array([self.range_model.ranges(parameters.log_range, climate)[0] * ones for climate in self.climates])

    def simulated(
        self, simulator: Simulator, parameters: Parameters, margins: Sequence[Margins], seed: int, span: tuple[int, int]
    ) -> Iterator[Floats]:
        """Blocks of the statistic, [margins, climate, sample, period]. Every climate gets the same random numbers."""
        distinct, which = np.unique(self.ranges(parameters), axis=0, return_inverse=True)
        measures = [self.measure(refit) for refit in margins]
        step = max(1, _BLOCK_VALUES // max(len(self.sites), len(margins) * len(self.climates) // 8))
        for start in range(*span, step):
            stop = min(start + step, span[1])
            block = np.empty((len(margins), len(self.climates), stop - start, len(self.periods)))
            for index, own in enumerate(distinct):
                scores = simulator.draw(own, seed, start, stop)
                for climate in np.flatnonzero(which.ravel() == index):
                    for row, (refit, measure) in enumerate(zip(margins, measures, strict=True)):
                        fields = refit.from_scores(scores, self.climates[climate], self.site)
                        block[row, climate] = measure(fields.clip(*self.limits))
            yield block
