"""The uncertainty of the margins alone, for a model that has no bootstrap."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.model.state import Margins, Model
from xmaxid.parallel import map_tasks
from xmaxid.products.checks import child_seed

MARGINS_ONLY = "margins refitted to resampled years; dependence taken as known"
_DRAWS = 119  # With 119, the third from each end are exactly the 95% bounds.


def _refit(seed: int, margins: Margins, values: Floats, covariates: dict[str, Array]) -> Floats:
    years = np.random.default_rng(seed).integers(len(values), size=len(values))
    return margins.refit(
        values[years], {name: m if len(m) == 1 else m[years] for name, m in covariates.items()}
    ).coefficients


def margin_draws(model: Model, seed: int, progress: bool | None) -> list[Margins]:
    """The margins refitted to whole years drawn with replacement, which keeps the dependence between sites."""
    seeds = [child_seed(seed, 1, index) for index in range(_DRAWS)]
    shared = model.margins, model.values, model.covariates(model.margin_names)
    return [
        model.margins.with_coefficients(each)
        for each in map_tasks(_refit, seeds, *shared, label="Resampling years", progress=progress)
    ]
