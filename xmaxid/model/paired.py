"""A model's pairs of sites: those that a user asks for, those left out, and their data for the likelihood."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.days.likelihood import PairDays
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.range_model import RangeModel
from xmaxid.dependence.usable_pairs import usable_pairs
from xmaxid.errors import InputError, listing
from xmaxid.geometry.pairs import Pairs, choose_pairs, pairs_from
from xmaxid.labelled.alignment import align
from xmaxid.model.model import Model, clip_scores

_EXCLUSIONS = {
    "same_place": "are at one place",
    "same_series": "hold the same series",
    "no_common_year": "have no year in common",
}


def pairs_of(model: Model) -> Pairs:
    """The fitted pairs. A model of known parameters has none, and takes those that a fit would."""
    return model.pairs if "pair_first" in model.dataset else choose_pairs(model.sites, "auto", None)


def pair_data(model: Model, range_model: RangeModel | None = None, pairs: Pairs | None = None) -> PairData:
    """What a fit of the dependence needs: by default, that of the model's own."""
    range_model, pairs = range_model or model.range_model, pairs_of(model) if pairs is None else pairs
    covariates = model.covariates(range_model.formula.names)
    columns, of_nugget = range_model.columns(covariates), model.nugget_model.columns(covariates)
    return PairData(clip_scores(model.scores), columns, pairs, nugget_columns=of_nugget)


def paired_data(
    model: Model, range_model: RangeModel | None = None, pairs: Pairs | None = None
) -> tuple[Array, PairData]:
    """The sites that are in a pair, and `pair_data` of those alone. On a large grid they are few."""
    range_model = range_model or model.range_model
    sites, local = (pairs_of(model) if pairs is None else pairs).renumbered()
    covariates = at_sites(model.covariates(range_model.formula.names), sites)
    columns, of_nugget = range_model.columns(covariates), model.nugget_model.columns(covariates)
    return sites, PairData(clip_scores(model.scores_at(sites)), columns, local, nugget_columns=of_nugget)


def trends_of(model: Model, names: Iterable[str]) -> dict[str, Array]:
    """Those of some covariates that change in time alone, as [record, 1]."""
    in_time = (name for name in sorted(set(names)) if model.varies_in_time(name) and not model.varies_by_site(name))
    return model.covariates(list(in_time))


def paired_days(model: Model, days: PairDays, range_model: RangeModel, pairs: Pairs) -> PairData:
    """The same for `days` that were packed from the sites of these pairs alone."""
    covariates = at_sites(model.covariates(range_model.formula.names), pairs.renumbered()[0])
    return days.with_range(range_model, covariates, model.nugget_model.columns(covariates))


def select_pairs(model: Model, pairs: str | int | xr.DataArray, cutoff: float | None) -> Pairs:
    """Pairs among the sites that have values, by their index among all sites."""
    used = np.flatnonzero(model.observed.any(axis=0)).astype("int32")
    if len(used) < 2:
        raise InputError(
            f"Dependence needs at least two sites, and only one site has data ({listing(model.labels(used))}). "
            "Add sites, or call fit_margins alone."
        )
    if isinstance(pairs, xr.DataArray):
        weights = _weight_matrix(model, pairs)[np.ix_(used, used)]
        first, second = np.nonzero(np.triu(weights, 1))
        chosen = pairs_from(model.sites.take(used), first, second, weights[first, second], cutoff)
    elif np.ndim(pairs):
        raise InputError("Pair weights must be a station x station DataArray, so that they can be matched by label.")
    else:
        chosen = choose_pairs(model.sites.take(used), pairs, cutoff)
    return chosen.among(used)


def fitted_pairs(model: Model, pairs: Pairs) -> tuple[Pairs, dict[str, Pairs]]:
    """The pairs that can be fitted, and the others by reason."""
    sites, local = pairs.renumbered()
    kept, excluded = usable_pairs(model.scores_at(sites), local, model.record[:, sites])
    return kept.among(sites), {reason: lost.among(sites) for reason, lost in excluded.items()}


def _weight_matrix(model: Model, weights: xr.DataArray) -> Floats:
    """Weights by label on both dimensions. A triangular matrix stands for the symmetric one."""
    if weights.ndim != 2 or len(model.layout.site_dims) != 1 or len(set(weights.dims)) != 2:
        raise InputError(
            "Pair weights must be a station x station DataArray, with two names for its two dimensions. "
            "On a grid, give a number of pairs for each site, and a cutoff."
        )
    ((dim, size),) = model.frame.columns.items()
    dims = [str(name) for name in weights.dims]
    labelled = [name for name in dims if name in weights.coords]
    if len(labelled) == 1 and weights.shape[0] == weights.shape[1]:
        weights = weights.assign_coords(dict.fromkeys(dims, weights[labelled[0]].values))
    coords = dict.fromkeys(weights.dims, model.dataset[dim].variable)
    weights = weights.reset_coords(drop=True)
    matrix = align(weights, coords, dict.fromkeys(dims, size), "The pair weights", allow_extra=True).values.copy()
    np.fill_diagonal(matrix, 0)
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(
            "Pair weights must cover every station, and be finite and not negative. Use 0 to leave a pair out."
        )
    if not (matrix * matrix.T).any():
        return np.asarray(matrix + matrix.T)
    if not np.allclose(matrix, matrix.T):
        raise InputError("Pair weights must be symmetric: a pair has one weight, whichever station comes first.")
    return np.asarray(matrix)


def exclusion(model: Model, reason: str, lost: Pairs) -> str:
    """The pairs that were left out for one reason, in words."""
    named = [f"{a} and {b}" for a, b in zip(model.labels(lost.first[:3]), model.labels(lost.second[:3]), strict=True)]
    count, more = len(lost), f"; and {len(lost) - 3} more" if len(lost) > 3 else ""
    return f"Left out {count} pair{'s' * (count > 1)} of sites that {_EXCLUSIONS[reason]}: {'; '.join(named)}{more}."
