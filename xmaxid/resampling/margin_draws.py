"""The uncertainty of the margins alone, for a model that has no bootstrap."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.margins.protocol import GevMargins, Margins
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.resampling.simulated_records import RecordSimulator
from xmaxid.scene.arguments import child_seed

MARGINS_ONLY = "119 refits of the margins; dependence taken as known"
DRAWS = 119  # With 119, the third from each end are exactly the 95% bounds.


def _resampled(seed: int, margins: Margins, values: Floats, covariates: dict[str, Array]) -> Floats:
    years = np.random.default_rng(seed).integers(len(values), size=len(values))
    drawn = {name: matrix if len(matrix) == 1 else matrix[years] for name, matrix in covariates.items()}
    return margins.refit(values[years], drawn).coefficients


def _independent(seed: int, margins: Margins, values: Floats, covariates: dict[str, Array]) -> Floats:
    scores = np.random.default_rng(seed).random(values.shape) + 0 * values
    drawn = margins.from_scores(scores, covariates, np.arange(len(values.T))[None])
    return margins.refit(drawn, covariates).coefficients


def _dependent(seed: int, records: RecordSimulator) -> Floats:
    return records.draw(seed)[0].coefficients


def margin_draws(model: Model, seed: int, regional: bool, progress: bool | None) -> list[GevMargins]:
    """The margins refitted to other records.

    Margins that pool the sites get whole years drawn with replacement, which keeps the dependence between sites. One
    site's record is too short for that, so the others get simulated ones, which are dependent for a regional answer.
    """
    seeds, label = [child_seed(seed, 1, index) for index in range(DRAWS)], "Refitting the margins"
    pooled = model.margins.pools_sites
    if (drawn := model.gev.drawn_coefficients(DRAWS, seed)) is not None:
        return model.refitted_margins(drawn, unbiased=False)
    if regional and not pooled:
        records = RecordSimulator.of(model, model.pair_data(), model.parameters)
        refits = map_tasks(_dependent, seeds, records, label=label, unit="refits", progress=progress)
    else:
        shared = model.margins, model.values, model.margin_covariates
        refits = map_tasks(
            _resampled if pooled else _independent, seeds, *shared, label=label, unit="refits", progress=progress
        )
    return model.refitted_margins(np.array(refits), unbiased=not regional)
