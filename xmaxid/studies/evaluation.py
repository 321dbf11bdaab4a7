"""Whether a climate model's extremes are like the observed ones: in spread, in shape, and in how far they reach."""

from collections.abc import Mapping, Sequence
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from xmaxid.arrays import Array, Estimate, at_sites
from xmaxid.errors import Argument, InputError, listing, warn
from xmaxid.geometry.pairs import choose_pairs
from xmaxid.margins.form import FAMILIES
from xmaxid.model.model import Model
from xmaxid.parallel import map_tasks
from xmaxid.signatures import checks_arguments
from xmaxid.studies.common_units import conversion, shared_units
from xmaxid.studies.resolution import Cells, averaged, coarsest, is_finer, resolved
from xmaxid.studies.synthesis import SIDES

LABELS = ("good", "reasonable", "bad")
CRITERIA = {
    "spread": "scale, over the location in the scale form",
    "shape": "GEV shape",
    "theta": "extremal coefficient of two sites at the 10-year level",
}
_SPREAD_OF_LOGS = "standard deviation of the logarithm"
OBSERVED_THETA = {"theta_observed": "observed extremal coefficient at the model's resolution"}
_Q = 0.9  # The 10-year level is the rarest at which a usual record still shows the dependence.
_MOST_SITES = 150  # So many, spread over the map, give the typical site and the typical distance.

Criteria = dict[str, Estimate[float]]
"""The estimate and the two bounds of each of the `CRITERIA` that a fit has."""


def criteria_in_words(distribution: str) -> dict[str, str]:
    """What the `CRITERIA` are under the distribution of this name."""
    family = FAMILIES[distribution]
    return CRITERIA | {"spread": _SPREAD_OF_LOGS if family.of_logarithm else f"{family.title} {CRITERIA['spread']}"}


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
    criteria = {
        "spread": Estimate(spread, spread / np.exp(of_spread), spread * np.exp(of_spread)),
        "shape": Estimate(shape, shape - of_shape, shape + of_shape),
    }
    return {name: own for name, own in criteria.items() if model.parametric.form.shows(name)}


def common_distance(observations: Sequence[Model], models: Sequence[Model]) -> float | None:
    """The lower quartile of the distances between observed sites, but no less than the sources resolve.

    A model whose cells are further apart than any two observed sites cannot be judged at any distance.
    """
    if not (observed := [fit for fit in observations if fit.has_dependence]):
        return None
    samples = [fit.sites.take(fit.sample(np.flatnonzero(fit.usable), _MOST_SITES)) for fit in observed]
    quartiles = [np.quantile(choose_pairs(sites, "all").distance, 0.25) for sites in samples]
    longest = max(resolved(fit)[1] for fit in observed)
    shortest = [resolved(fit)[0] for fit in (*observed, *models) if fit.has_dependence]
    least = max(own for own in shortest if own <= longest)
    step = 10 ** (np.floor(np.log10(max(least, *quartiles))) - 1)  # It is given to two digits.
    return float(f"{max(np.mean(quartiles), np.ceil(least / step) * step):.2g}")


def _theta(job: tuple[xr.Dataset, Cells | None], distance: float) -> Estimate[float] | None:
    """θ of a fit on these cells, averaged over the sites and the years; None if they do not resolve the distance."""
    try:
        model = averaged(Model.read(job[0], check=False), job[1])
        shortest, longest = resolved(model)
        if not shortest <= distance <= longest:
            return None
        theta = model.dataset.maxid.extremal_coefficient(_Q, distance=distance, bounds=True)
    except InputError:  # Too few cells are left for a fit, or for its bounds.
        return None
    return Estimate(*(float(theta[name].mean()) for name in ("extremal_coefficient", "lower", "upper")))


def _thetas(groups: Sequence[Sequence[Model]], distance: float | None) -> list[list[Criteria]]:
    """θ of each fit, on the coarsest cells of its group. No fit is averaged to the same cells twice."""
    jobs: dict[tuple[int, Cells | None], tuple[xr.Dataset, Cells | None]] = {}
    keys = []
    for group in groups:
        cells = coarsest(group)
        keys.append([(id(fit), cells if is_finer(fit, cells) else None) for fit in group])
        for fit, key in zip(group, keys[-1], strict=True):
            if distance is not None and fit.has_dependence:
                jobs[key] = fit.dataset, key[1]
    found = dict(zip(jobs, map_tasks(_theta, list(jobs.values()), distance, progress=False), strict=True))
    return [[{"theta": found[key]} if found.get(key) else {} for key in own] for own in keys]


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
        worst = max(filter(None, labels), key=LABELS.index, default="")
        rows.append([*chain.from_iterable(cells), worst])
    columns = [*(name + end for name in names for end in (*SIDES, "_label")), "label"]
    return pd.DataFrame(rows, pd.Index(list(models), name="model"), columns)


def evaluated(
    models: Mapping[str, Model],
    observations: Mapping[str, Model],
    margins: Mapping[Any, Criteria],
    distance: float | None,
) -> tuple[pd.DataFrame, dict[str, str]]:
    """A row for each source, from the criteria of its margins; and why the θ of some models was not judged."""
    against = list(observations.values())
    distance = distance or common_distance(against, list(models.values()))
    groups = [*([fit] for fit in against), *([fit, *against] for fit in models.values())]
    thetas = dict(zip([*observations, *models], _thetas(groups, distance), strict=True))
    observed = {name: margins[name] | thetas[name][0] for name in observations}
    rows, doubts = [judge(observed, list(observed.values()))], {}
    rows[0][[name for name in rows[0] if name.endswith("label")]] = ""
    for name, fit in models.items():
        own, *others = thetas[name]
        alike = [margins[key] | theta for key, theta in zip(observations, others, strict=True)]
        rows.append(judge({name: margins[name] | own}, alike))
        if own and any(others):
            found = np.array([theta["theta"] for theta in others if theta])
            envelope = found[:, 0].mean(), np.nanmin(found), np.nanmax(found)
            rows[-1][[f"theta_observed{side}" for side in SIDES]] = [envelope]
        elif fit.has_dependence and distance is not None:
            doubts[name] = (
                f"Its θ is not judged: it and the observations do not both resolve a distance of {distance:g}."
            )
    table = pd.concat(rows)
    labels = [name for name in table if name.endswith("label")]
    table[labels] = table[labels].fillna("")
    table = table[[*table.columns.drop("label"), "label"]]
    table.attrs["distance"] = distance
    return table, doubts


def check_comparable(name: str, fit: Model, first: Model) -> None:
    if fit.tail is not first.tail:
        raise InputError(f"{name} holds the {fit.tail.value} of each year, and the first observations the other end.")
    if fit.distribution is not first.distribution:
        cause = f"{name} has another distribution than the first observations. Fit every source with "
        raise InputError(cause, Argument("distribution", first.distribution.name), ".")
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
        raise InputError(f"{listing(lacking)} has no distribution to judge. Fit it with the default margins.")
    return fits


@checks_arguments
def evaluate(
    models: Mapping[str, xr.Dataset], *, against: Mapping[str, xr.Dataset], distance: float | None = None
) -> pd.DataFrame:
    """Judge the fits of climate models by those of observations. Fit both alike: years, `distribution` and `form`.

    A criterion is "good" if the model's estimate lies between the lowest lower and the highest upper 95% bound of the
    observations, "reasonable" if only its interval reaches that far, and else "bad".

    Parameters
    ----------
    models, against : dict
        Fits by name: of the models, and of the observations.
    distance : float, optional
        At which θ is compared, in km or the planar unit. The default is the lower quartile of the distances between
        the observed sites, or the spacing of the coarsest source if that is more. The finer of a model and the
        observations is first averaged to the cells of the coarser.

    Returns
    -------
    DataFrame
        By model: `spread` (the scale; in the scale form, scale over location; in a log-normal, the logarithm's), a
        GEV's `shape` and, where both sides have a dependence, `theta`; each with `_lower`, `_upper` and `_label`.
        `label` is the worst. `theta_observed`, with its bounds, is what θ was judged by, and ``attrs["distance"]`` is
        its distance.
    """
    if distance is not None and not (isinstance(distance, Real) and 0 < float(distance) < np.inf):
        raise InputError(Argument("distance", distance), " must be one positive number.")
    judged, observed = _read(models, "The models"), _read(against, "against=")
    first, fits = next(iter(observed.values())), [*observed.items(), *judged.items()]
    units = None if first.parametric.form.multiplies else shared_units({name: fit.units for name, fit in fits})

    def criteria(name: str, fit: Model) -> Criteria:
        check_comparable(name, fit, first)
        found, factor = margin_criteria(fit), conversion(fit.units, units, name)[0]
        return found | {"spread": Estimate(*(factor * value for value in found["spread"]))}

    against_own = {f"against {name}": fit for name, fit in observed.items()}  # A model may have the same name.
    margins = {key: criteria(name, fit) for key, (name, fit) in zip([*against_own, *judged], fits, strict=True)}
    table, doubts = evaluated(judged, against_own, margins, distance)
    for name, doubt in doubts.items():
        warn(f"{name}: {doubt}")
    return table.iloc[len(observed) :]
