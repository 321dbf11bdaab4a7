"""Draws of the margins' error at many sites together. They need no seed, so bounds do not move with one."""

from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import Simulator
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks

DRAWS = 255
REFITS = 119  # Each needs a simulated record. With 119, the third from each end are exactly the 95% bounds.


class Placed(Protocol):
    """The sites of a simulator: their indices among the fitted ones, as [1, site], and their ranges by climate."""

    @property
    def site(self) -> Array: ...

    def ranges(self, parameters: Parameters) -> Floats: ...


def _refitted(
    index: int,
    margins: ParametricMargins,
    values: Floats,
    covariates: dict[str, Array],
    simulator: Simulator,
    ranges: Floats,
) -> Floats:
    scores = simulator.draw(ranges, 0, index * len(values), (index + 1) * len(values)) + 0 * values
    drawn = margins.from_scores(scores, covariates, np.arange(values.shape[1])[None])
    return margins.refit(drawn, covariates).coefficients


def margin_draws(
    model: Model, simulator: Simulator, places: Placed, progress: bool | None
) -> tuple[Any, Sequence[ParametricMargins], Array, bool]:
    """The margins and their draws, narrowed to the places; the places' indices in them; and whether they are refits.

    Margins that pool the sites know how each year moves them, which keeps the dependence between sites. One site's
    record is too short for that, so the others are refitted to simulated records.
    """
    if not model.has_distribution:
        return model.margins, [], places.site, model.is_bootstrapped
    if model.is_bootstrapped:
        (own, *refits), site = model.parametric.narrowed(
            [refit for refit, _ in model.refits(unbiased=False)], places.site
        )
        return own, refits, site, True
    (own,), site = model.parametric.narrowed([], places.site)
    drawn = own.drawn_coefficients(DRAWS, model.record, model.margin_covariates)
    if is_refitted := drawn is None:
        record = model.record[:, places.site[0]], at_sites(model.margin_covariates, places.site[0])
        shared = own, *record, simulator, np.exp(np.log(places.ranges(model.parameters)).mean(axis=0))
        label = "Refitting the margins"
        drawn = np.array(map_tasks(_refitted, range(REFITS), *shared, label=label, unit="refits", progress=progress))
    errors = np.nan_to_num(drawn - own.coefficients) + own.unseen_errors(len(drawn))  # type: ignore[arg-type, operator]
    return own, [own.with_coefficients(own.coefficients + error) for error in errors], site, is_refitted
