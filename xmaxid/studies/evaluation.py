"""Whether a climate model's extremes are like the observed ones: in spread, in shape, and in how far they reach."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmaxid.arrays import Array, Estimate, at_sites
from xmaxid.errors import Argument, InputError, listing
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.model.model import Model
from xmaxid.model.paired import pairs_of
from xmaxid.signatures import checks_arguments
from xmaxid.studies.common_units import conversion
from xmaxid.studies.synthesis import SIDES

LABELS = ("good", "reasonable", "bad")
CRITERIA = {
    "spread": "GEV scale, over the location in the scale form",
    "shape": "GEV shape",
    "theta": "extremal coefficient of two sites at the 10-year level",
}
_Q = 0.9  # The 10-year level is the rarest at which a usual record still shows the dependence.
_MOST_SITES = 150  # So many, spread over the map, give the typical site and the typical distance.

Criteria = dict[str, Estimate[float]]
"""The estimate and the two bounds of each of the `CRITERIA` that a fit has."""


def margin_criteria(model: Model, sites: Array | None = None) -> Criteria:
    """The spread and the shape at the mean covariates. Of several `sites`, the mean estimate with the mean error."""
    site = model.sample(np.flatnonzero(model.usable if sites is None else sites), _MOST_SITES)
    matrices = at_sites(model.margin_covariates, site)
    covariates = {name: np.nanmean(matrix, axis=0, keepdims=True) for name, matrix in matrices.items()}
    fitted = model.parametric.at(covariates, site[None])
    law = model.parametric.joint_law([covariates], site[None])
    variances = np.einsum("...aa->...a", law.covariance).reshape(-1, 3)
    errors = np.sqrt(np.ma.masked_invalid(variances).clip(min=0)).mean(axis=0).filled(np.nan)
    _, of_spread, of_shape = errors * ndtri(0.975)
    spreads = fitted.scale / np.abs(fitted.location) if model.parametric.form.is_scale else fitted.scale
    spread, shape = np.exp(np.log(spreads).mean()), np.mean(fitted.shape)
    return {
        "spread": Estimate(spread, spread / np.exp(of_spread), spread * np.exp(of_spread)),
        "shape": Estimate(shape, shape - of_shape, shape + of_shape),
    }


def common_distance(observations: Sequence[Model], models: Sequence[Model]) -> float | None:
    """The lower quartile of the distances between observed sites, but no less than any source can resolve."""
    if not (observed := [fit for fit in observations if fit.has_dependence]):
        return None
    samples = [fit.sites.take(fit.sample(np.flatnonzero(fit.usable), _MOST_SITES)) for fit in observed]
    quartiles = [np.quantile(choose_pairs(sites, "all").distance, 0.25) for sites in samples]
    nearest = [pairs_of(fit).distance.min() for fit in (*observed, *models) if fit.has_dependence]
    return float(f"{max(np.mean(quartiles), *nearest):.2g}")


def dependence_criteria(model: Model, distance: float | None) -> Criteria:
    """θ at that distance, averaged over the sites and the years if the range changes with them."""
    if distance is None or not model.has_dependence:
        return {}
    theta = model.dataset.maxid.extremal_coefficient(_Q, distance=distance, bounds=True)
    return {"theta": Estimate(*(float(theta[name].mean()) for name in ("extremal_coefficient", "lower", "upper")))}


def _label(own: Estimate[float] | None, observed: Sequence[Estimate[float]]) -> str:
    if own is None or not observed or np.isnan(own.value):
        return ""
    low, high = np.nanmin(observed), np.nanmax(observed)
    return "good" if low <= own.value <= high else "reasonable" if own.lower <= high and low <= own.upper else "bad"


def judge(models: Mapping[str, Criteria], observations: Sequence[Criteria]) -> pd.DataFrame:
    """Each model's criteria with their labels, and the worst label."""
    names = [name for name in CRITERIA if any(name in own for own in observations)]
    rows = []
    for own in models.values():
        labels = [_label(own.get(name), [other[name] for other in observations if name in other]) for name in names]
        cells = [(*own.get(name, [np.nan] * 3), label) for name, label in zip(names, labels, strict=True)]
        rows.append([*(cell for group in cells for cell in group), max(filter(None, labels), key=LABELS.index)])
    columns = [*(name + end for name in names for end in (*SIDES, "_label")), "label"]
    return pd.DataFrame(rows, pd.Index(list(models), name="model"), columns)


def check_comparable(name: str, fit: Model, first: Model) -> None:
    if fit.tail is not first.tail:
        raise InputError(f"{name} holds the {fit.tail.value} of each year, and the first observations the other end.")
    if fit.parametric.form.is_scale != first.parametric.form.is_scale:
        form = Argument("form", "scale" if first.parametric.form.is_scale else "shift")
        raise InputError(f"{name} has another form than the first observations. Fit every source with ", form, ".")
    if fit.has_dependence and first.has_dependence and fit.distance_units != first.distance_units:
        raise InputError(
            f"The distances of {name} are not in {first.distance_units}. Give all sources 'lon' and 'lat'."
        )


def _read(group: Any, what: str) -> dict[str, Model]:
    if not isinstance(group, Mapping) or isinstance(group, xr.Dataset) or not group:
        raise InputError(f"{what} must be a dict of one or more fits by name, such as {{'ERA5': era5.maxid.fit()}}.")
    fits = {name: Model.read(fit) for name, fit in group.items()}
    if lacking := [name for name, fit in fits.items() if not fit.has_distribution]:
        raise InputError(f"{listing(lacking)} has no GEV margins to judge. Fit it with the default margins.")
    return fits


@checks_arguments
def evaluate(
    models: Mapping[str, xr.Dataset], *, against: Mapping[str, xr.Dataset], distance: float | None = None
) -> pd.DataFrame:
    """Judge the fits of climate models by those of observations. Fit both on the same years, and in one `form`.

    A criterion is "good" if the model's estimate lies between the lowest lower and the highest upper 95% bound of the
    observations, "reasonable" if only its interval reaches that far, and else "bad".

    Parameters
    ----------
    models, against : dict
        Fits by name: of the models, and of the observations.
    distance : float, optional
        At which θ is compared, in km or the planar unit. The default is the lower quartile of the distances between
        the observed sites, or the spacing of the coarsest source if that is more.

    Returns
    -------
    DataFrame
        By model: `spread` (the scale; in the scale form, scale over location), `shape` and, where both sides have a
        dependence, `theta`; each with `_lower`, `_upper` and `_label`. `label` is the worst. The attribute
        ``attrs["distance"]`` is that of θ.
    """
    if distance is not None and not (isinstance(distance, Real) and 0 < float(distance) < np.inf):
        raise InputError(Argument("distance", distance), " must be one positive number.")
    judged, observed = _read(models, "The models"), _read(against, "against=")
    first = next(iter(observed.values()))
    distance = distance or common_distance(list(observed.values()), list(judged.values()))

    def criteria(name: str, fit: Model) -> Criteria:
        check_comparable(name, fit, first)
        found = margin_criteria(fit) | dependence_criteria(fit, distance)
        factor = 1 if first.parametric.form.is_scale else conversion(fit.units, first.units, name)[0]
        return found | {"spread": Estimate(*(factor * value for value in found["spread"]))}

    of_models = {name: criteria(name, fit) for name, fit in judged.items()}
    table = judge(of_models, [criteria(name, fit) for name, fit in observed.items()])
    table.attrs["distance"] = distance
    return table
