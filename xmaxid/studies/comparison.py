"""The table that ranks models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from xmaxid.arrays import Floats
from xmaxid.assessment.cross_validation import cross_validate
from xmaxid.errors import InputError, listing, warn
from xmaxid.model.model import Model


def _canonical(model: Model) -> tuple[Floats, Floats]:
    """The scores and the pairs, in an order that does not depend on how the data were laid out."""
    used = np.flatnonzero(np.isfinite(model.scores).any(axis=0))
    order = used[np.lexsort((np.nansum(model.scores, axis=0)[used].round(6), model.sites.x[used], model.sites.y[used]))]
    rank = np.zeros(model.frame.shape[1])
    rank[order] = np.arange(len(order))
    ends = np.sort([rank[model.pairs.first], rank[model.pairs.second]], axis=0)
    return model.scores[:, order], np.vstack([ends, model.pairs.weight])[:, np.lexsort(ends)]


def compare(
    models: Mapping[str, xr.Dataset], *, cross_validate: bool = False, progress: bool | None = None
) -> pd.DataFrame:
    """Rank dependence models that were fitted to the same scores and pairs.

    Parameters
    ----------
    models : dict of name to Dataset
        Fitted models, usually from `fit_dependence` on one set of margins.
    cross_validate : bool
        Rank by the left-out log score, which refits each model once for each site, instead of by CLIC.
    progress : bool, optional
        Show progress. By default it shows on long runs, in a terminal or a notebook.

    Returns
    -------
    DataFrame
        By name: `log_likelihood`, `clic`, `log_score` (NaN without cross-validation), `rank` (1 is best), `converged`.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError("compare takes a dict of fitted models by name, such as {'max-id': a, 'extremal-t': b}.")
    read = {name: Model.read(dataset) for name, dataset in models.items()}
    if unfitted := [name for name, model in read.items() if "log_likelihood" not in model.dataset]:
        raise InputError(f"{listing(unfitted)}: no fitted dependence to compare. Call .maxid.fit_dependence() first.")
    (first, expected), *others = ((name, _canonical(model)) for name, model in read.items())
    for name, found in others:
        for what, ours, theirs in zip(("scores", "pairs"), expected, found, strict=True):
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=0, atol=1e-7, equal_nan=True):
                raise InputError(
                    f"{first!r} and {name!r} were fitted to different {what}, so their likelihoods cannot be compared. "
                    "Fit the margins once, and call fit_dependence on them with the same pairs= and cutoff=."
                )
    rows = [_row(model, cross_validate, progress) for model in read.values()]
    table = pd.DataFrame(rows, pd.Index(list(read), name="model"))
    if not table["converged"].all():
        warn(f"The fit of {listing(table.index[~table['converged']])} did not converge, so its rank is doubtful.")
    criterion = table["log_score" if cross_validate else "clic"]
    table.insert(3, "rank", criterion.rank(method="min", na_option="bottom").astype(int))
    return table


def _row(model: Model, left_out: bool, progress: bool | None) -> dict[str, float]:
    data = model.dataset
    log_score = float(cross_validate(model, progress)["log_score"].sum()) if left_out else np.nan
    return {
        "log_likelihood": float(data["log_likelihood"]),
        "clic": float(data["clic"]),
        "log_score": log_score,
        "converged": bool(data["converged"]),
    }
