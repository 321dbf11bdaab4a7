"""The table that ranks models."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmaxid.arrays import Floats
from xmaxid.assessment.validation import cross_validate
from xmaxid.errors import InputError, listing, warn
from xmaxid.model.model import Model, clip_scores
from xmaxid.model.paired import pairs_of
from xmaxid.products.likelihood import log_likelihood
from xmaxid.signatures import checks_arguments

_DEPENDENT = 1.5  # Independent sites show this much inflation of the variance in one record of 30 years in 25.


def _canonical(model: Model) -> tuple[Floats, Floats]:
    """The scores and the pairs, in an order that does not depend on how the data were laid out."""
    used = np.flatnonzero(np.isfinite(model.scores).any(axis=0))
    order = used[np.lexsort((np.nansum(model.scores, axis=0)[used].round(6), model.sites.x[used], model.sites.y[used]))]
    rank = np.zeros(model.frame.shape[1])
    rank[order] = np.arange(len(order))
    pairs = pairs_of(model)
    ends = np.sort([rank[pairs.first], rank[pairs.second]], axis=0)
    return model.scores[:, order], np.vstack([ends, pairs.weight])[:, np.lexsort(ends)]


@checks_arguments
def compare(
    models: Mapping[str, xr.Dataset], *, cross_validate: bool = False, progress: bool | None = None
) -> pd.DataFrame:
    """Rank dependence models fitted to the same scores and pairs, or margins fitted to the same data.

    Models with margins alone are ranked by AIC. It takes the sites as independent, so where they are not it
    overstates the evidence for the larger model, and a warning says so.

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
        For margins alone: `log_likelihood`, `aic`, `rank`, `converged`.
    """
    if not isinstance(models, Mapping) or not models:
        raise InputError("compare takes a dict of fitted models by name, such as {'max-id': a, 'extremal-t': b}.")
    read = {name: Model.read(dataset).of_years("compare") for name, dataset in models.items()}
    if not any(model.has_dependence for model in read.values()):
        if cross_validate:
            raise InputError(
                "cross_validate=True scores a dependence, and these models have margins alone. Leave it out."
            )
        return _ranked(_margin_rows(read), "aic")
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
    rows = {name: _row(model, cross_validate, progress) for name, model in read.items()}
    return _ranked(rows, "log_score" if cross_validate else "clic")


def _ranked(rows: Mapping[str, dict[str, float]], criterion: str) -> pd.DataFrame:
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="model"))
    if not table["converged"].all():
        warn(f"The fit of {listing(table.index[~table['converged']])} did not converge, so its rank is doubtful.")
    table.insert(table.shape[1] - 1, "rank", table[criterion].rank(method="min", na_option="bottom").astype(int))
    return table


def _margin_rows(models: Mapping[str, Model]) -> dict[str, dict[str, float]]:
    if lacking := [name for name, model in models.items() if "aic" not in model.dataset.data_vars]:
        raise InputError(
            f"{listing(lacking)}: no AIC and no fitted dependence to compare. Fit the margins with this release, or "
            "call .maxid.fit_dependence() first."
        )
    (first, expected), *others = ((name, _values_in_order(model)) for name, model in models.items())
    for name, found in others:
        if found.shape != expected.shape or not np.allclose(found, expected, rtol=1e-6, atol=0):
            raise InputError(
                f"{first!r} and {name!r} were fitted to different values, so their likelihoods cannot be compared. "
                "Use the same years, sites, units and tail; and outliers='keep' if only one of them left a value out."
            )
    if others and (inflation := min(map(_variance_inflation, models.values()))) > _DEPENDENT:
        warn(
            f"The sites are dependent: {inflation:.1f} of them say about as much as one independent site. AIC takes "
            "them as independent, so it overstates the evidence for the larger model."
            " Compare them on years that were left out of the fit instead."
        )
    return {
        name: {
            "log_likelihood": log_likelihood(model, None),
            "aic": float(model.dataset["aic"]),
            "converged": bool(model.dataset["converged"]),
        }
        for name, model in models.items()
    }


def _values_in_order(model: Model) -> Floats:
    """The fitted values, higher when rarer, whichever way the data were laid out."""
    return np.sort(model.values[model.observed])


def _variance_inflation(model: Model) -> float:
    """The variance of a record's sum of normal scores, over what it would be with independent sites."""
    normal = ndtri(clip_scores(model.scores))
    return float((np.nansum(normal, axis=1) ** 2).sum() / np.nansum(normal**2))


def _row(model: Model, left_out: bool, progress: bool | None) -> dict[str, float]:
    data = model.dataset
    log_score = float(cross_validate(model, progress)["log_score"].sum()) if left_out else np.nan
    return {
        "log_likelihood": float(data["log_likelihood"]),
        "clic": float(data["clic"]),
        "log_score": log_score,
        "converged": bool(data["converged"]),
    }
