"""The log-likelihood of the fitted data, or of other data: the pairwise copula's, or that of margins alone."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.arrays import Floats
from xmaxid.dependence import likelihood
from xmaxid.dependence.usable_pairs import usable_pairs
from xmaxid.errors import InputError, warn
from xmaxid.fitting.data import block_shares
from xmaxid.labelled.alignment import align, time_axis
from xmaxid.labelled.declared import as_declared
from xmaxid.margins.observations import Observations
from xmaxid.margins.recording import Recording
from xmaxid.model.model import Model, clip_scores, is_clipped
from xmaxid.model.paired import paired_data, pairs_of
from xmaxid.scene.arguments import check_units
from xmaxid.scene.scene import Scene, Where, resolve
from xmaxid.scene.screen import screened


def log_likelihood(model: Model, data: xr.DataArray | None, exact: bool = False) -> float:
    if not model.has_dependence:
        return _of_margins(model, data)
    if data is None:
        scored = paired_data(model)[1]
    else:
        scene, values, recording = _other_values(model, data)
        scores = recording.scores(model.margins, values, scene.matrices(), scene.places.site[None])
        columns = model.range_model.columns(scene.matrices())
        if any((np.isfinite(scores) & ~np.isfinite(column)).any() for column in columns.values()):
            raise InputError(
                "A covariate of the range is NaN where the data have a value. Fill it in, or leave those out."
            )
        _check_scores(scores)
        of_nugget = model.nugget_model.columns(scene.matrices())
        scored = likelihood.PairData(clip_scores(scores), columns, pairs_of(model), nugget_columns=of_nugget)
    if "pair_first" not in model.dataset:  # A model of known parameters chooses its pairs as a fit would.
        pairs, _ = usable_pairs(scored.scores, scored.pairs)
        scored = replace(scored, pairs=pairs)
    return float(likelihood.log_likelihood(scored, model.parameters, quick=not exact))


def _of_margins(model: Model, data: xr.DataArray | None) -> float:
    margins = model.parametric
    if data is None:
        fitted = margins.at(model.margin_covariates, model.frame.every_site)
        return float(np.nansum(Observations.of(model.recording.seen(model.values)).log_likelihood(fitted)))
    scene, values, recording = _other_values(model, data)
    fitted = margins.at(scene.matrices(), scene.places.site[None])
    densities = Observations.of(recording.seen(values)).log_likelihood(fitted)[np.isfinite(values)]
    if not densities.size:
        raise InputError("The data have no values at the model's sites: all are NaN.")
    if np.isnan(densities).any():
        raise InputError("A covariate is NaN where the data have a value. Fill it in, or leave those values out.")
    if beyond := int(np.isinf(densities).sum()):
        warn(
            f"{beyond} of the {densities.size} values lie beyond an endpoint of the fitted distribution, so the "
            "log-likelihood is minus infinity. Check them, and their units."
        )
    return float(densities.sum())


def _check_scores(scores: Floats) -> None:
    """Scores that are all clipped to one end would look like perfect dependence."""
    count, clipped = int(np.isfinite(scores).sum()), int(is_clipped(scores).sum())
    if not count:
        raise InputError("The data have no values at the model's sites: all are NaN.")
    message = f"{clipped} of the {count} values are beyond one in a million under the model's margins"
    if clipped > count / 4:
        raise InputError(f"{message}. Check that they are the model's variable, in its units.")
    if clipped:
        warn(f"{message}, and count as one in a million. Check them.")


def _other_values(model: Model, data: xr.DataArray) -> tuple[Scene, Floats, Recording]:
    """Data at the model's sites. Their climate comes from their own coordinates, or their years.

    They are censored where the fitted ones are, and their own `coverage` says which are of part of a year.
    """
    needed = model.layout.site_dims if model.frame.shape[1] > 1 else ()
    if not isinstance(data, xr.DataArray) or not set(needed) <= set(data.dims):
        raise InputError(f"The data must be a DataArray on the model's own {' and '.join(needed) or 'site'}.")
    data = as_declared(data)
    limits.check_sizes(data.sizes, bytes_each=32)
    data = data.compute()
    check_units(model, data, "The data")
    given: dict[str, xr.DataArray] = {
        name: data[name] for name in model.names if name in data.coords and model.varies_in_time(name)
    }
    if (axis := time_axis(data)) is not None:
        given["year"] = xr.DataArray(axis[1], dims=axis[0])
    elif "year" in data.coords:
        given["year"] = data["year"]
    given = {
        name: values.drop_vars([key for key in values.coords if key not in model.layout.site_dims])
        for name, values in given.items()
    }
    scene = resolve(model, Where(None, given), model.names, sites="always")
    if lacking := [dim for dim in scene.rows if dim not in data.dims]:
        raise InputError(
            f"The model changes along {lacking[0]!r}, which the data lack. Give them a year or that dimension."
        )
    data = align(data, scene.places.coords, scene.places.sizes, "The data")
    if model.layout.member in scene.rows:
        data = align(data, scene.coords, {str(model.layout.member): scene.rows[str(model.layout.member)]}, "The data")
    scene = scene.with_rows(data.sizes, {})
    values = _kept_values(model, scene, data.variable)
    model.margins.check_values(values, "the data")
    shares = None
    if model.has_distribution and "coverage" in data.coords:
        shares = block_shares(data["coverage"].variable, data.variable, scene.frame)
    shares = None if shares is None else np.broadcast_to(shares, values.shape)
    return scene, model.tail.orient(values), Recording(model.recording.limits, shares)


def _kept_values(model: Model, scene: Scene, data: xr.Variable) -> Floats:
    """A value that the fit saw, at that site and in that year, is kept if the fit kept it. Others are screened."""
    values = np.broadcast_to(scene.frame.matrix(data), scene.frame.shape)
    was_kept, was_left_out = np.zeros((2, *values.shape), bool)
    if "maxima" in model.dataset and "year" in scene.variables:
        years = np.broadcast_to(scene.matrices()["year"], values.shape)[:, 0]
        fitted_years = np.broadcast_to(model.frame.matrix(model.dataset["year"].variable), model.frame.shape)[:, 0]
        seen = model.frame.matrix(model.dataset["maxima"].variable)
        for year, own, is_observed in zip(fitted_years, seen, model.observed, strict=True):
            rows = years == year
            is_same = values[rows] == own
            was_kept[rows] |= is_same & is_observed
            was_left_out[rows] |= is_same & ~is_observed
    others = scene.frame.variable(np.where(was_kept, np.nan, values))
    others = screened(model, scene.places, others, "The data", mild="dropped")
    return np.select([was_kept, was_left_out], [values, np.nan], scene.frame.matrix(others)) + scene.blank
