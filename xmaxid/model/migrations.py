"""Models of earlier formats become models of the present one as they open. No other code knows those formats."""

from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.margins.additive import errors, stored_form
from xmaxid.margins.additive.algebra import Covariance, split
from xmaxid.margins.additive.site_effects import ordinary_penalty
from xmaxid.margins.additive.unlike_sites import Unlike
from xmaxid.margins.screening import Status
from xmaxid.model.format import FORMAT, with_seal
from xmaxid.model.margin_variables import flattened, on_sites
from xmaxid.model.settings import Settings, read_layout

Stored = dict[str, Any]
"""The settings, as a file holds them."""
_LEAST_UNLIKE_OFFSETS = (10.0, 2.0, 0.2)  # By predictor: the standard deviations that format 2 gave an unlike site.


def up_to_date(model: xr.Dataset, stored: Stored) -> tuple[xr.Dataset, Settings]:
    """The model in the present format, sealed as such, and its settings."""
    if model.attrs["xmaxid_format"] == FORMAT:
        return model, Settings.read(stored)
    stored = {name.replace("_doubts", "_warnings"): value for name, value in stored.items()}
    stored["margin_options"] = _options(stored)
    if "free" in stored.get("dependence", {}):
        was_chosen = "dependence_choices" in stored or "range_splines" in stored
        stored["dependence"]["allows_for_margins"] = was_chosen and stored["margins"] != "uniform"
    if stored["margins"] == "smooth" or stored["margins"].startswith("pooled"):
        model = _additive(model, stored)
    return with_seal(model, Settings.read(stored), unchanged=stored["digests"])


def _options(stored: Stored) -> dict[str, Any]:
    """The arguments that ask this release for the same margins. Format 1 holds only what was chosen."""
    kind, state = stored["margins"], stored.get("margin_state", {})
    if "margin_options" not in stored:
        penalty = state.get("penalty", {"below": True})
        shape_penalty = "auto" if penalty["below"] else penalty["weight"]
        form = "shift" if state else "auto"
        return {"margins": kind, **stored.get("margin_formulas", {}), "shape_penalty": shape_penalty, "form": form}
    options = stored["margin_options"] | {"margins": kind}
    if state:
        options["form"] = "scale" if state.get("form", {}).get("sign") else "shift"
    if options["trend"] == "auto" and options["location"] is None and kind not in ("smooth", "pooled"):
        options["trend"] = "year" if state else "auto"  # Their default trend could not bend.
    if kind == "smooth":  # Its unnamed scale and shape were chosen by another rule.
        formulas = stored["margin_formulas"]
        options |= {name: formulas[name] for name in ("log_scale", "shape") if options[name] is None}
    return options


def _additive(model: xr.Dataset, stored: Stored) -> xr.Dataset:
    """Smooth and pooled margins each had a stored form of their own. This changes the settings too."""
    state, dims = stored["margin_state"], stored["margin_dims"]
    frame = read_layout(stored["layout"]).frame(model)
    state["warnings"] = state.pop("doubts")
    state["tells_averages"] = stored["margins"] != "smooth"
    old = {name: flattened(model.variables[name], own, frame) for name, own in dims.items()}
    if stored["margins"] == "smooth":
        records = np.asarray(np.isfinite(frame.matrix(model["maxima"].variable)).any(axis=1))
        arrays = from_smooth(state, old, records)
        gone = [name for name in old if not name.endswith(("_basis", "_log_smoothing"))]
    else:
        arrays = _from_pooled(state, old)
        gone = ["margin_departures", "margin_has_data", "margin_unlike"]
    for name in gone:
        del dims[name]
        stored["digests"].pop(name, None)
    dims |= {name: list(own) for name, (own, _) in arrays.items()}
    return model.drop_vars(gone).assign({name: on_sites(own, array, frame) for name, (own, array) in arrays.items()})


def _from_pooled(state: Stored, old: dict[str, Array]) -> dict[str, tuple[tuple[str, ...], Array]]:
    """The new arrays of pooled margins. A site was unlike or not, and then had these least variances of its offsets."""
    state["own_bends"] = False
    layout, departures = stored_form.layout_of(state, old, len(old["margin_unlike"])), old["margin_departures"]
    least = [0.0 if effect.slope else _LEAST_UNLIKE_OFFSETS[effect.predictor] ** 2 for effect in layout.effects]
    loose = np.outer(least, old["margin_unlike"])
    ordinary = 1 / ordinary_penalty(layout, old["margin_log_smoothing"])
    arrays = {
        "departures": np.diag(departures),
        "unlike_shares": Unlike.none(layout).shares,
        "unlike_variances": (loose - ordinary[:, None]).clip(0),
        "unlike_departures": (loose - departures[:, None]).clip(0),
    }
    return stored_form.named(arrays)


def from_smooth(state: Stored, old: dict[str, Array], records: Array) -> dict[str, tuple[tuple[str, ...], Array]]:
    """The new arrays of smooth margins, whose covariances become square roots. This changes the `state` too."""
    state["own_bends"] = False
    has_data = old["margin_has_data"] == 1
    layout = stored_form.layout_of(state, old, len(has_data))
    size, count = layout.shared, len(layout.effects)
    factor = layout.units(*state["standard_unit"])[1]
    of_shared, of_effects = split(factor, layout.sites, size)
    shared_unit = np.outer(of_shared, of_shared)
    cross = old.get("margin_cross_covariance", np.zeros((layout.sites, count, size)))
    own = old.get("margin_level_covariance", np.zeros((layout.sites, count, count)))
    covariance = Covariance(
        shared=old["margin_covariance"] / shared_unit,
        cross=cross / of_effects[:, :, None] / of_shared,
        effects=own / of_effects[:, :, None] / of_effects[:, None, :],
    )
    shrinkage = old["margin_shrinkage_covariance"] / shared_unit
    departures = old.get("margin_new_level_covariance", np.zeros((count, count)))
    if "margin_new_site_covariance" in old:  # Format 1 has it by predictor.
        predictors = [effect.predictor for effect in layout.effects]
        departures = old["margin_new_site_covariance"][predictors][:, predictors]
    changes = errors.square_root(covariance.shared - shrinkage, np.diag(covariance.shared)).T
    smoothing = errors.square_root(shrinkage).T
    shared, effects = split(old["margin_coefficients"], layout.sites, size)
    shared_freedom, effect_freedom = split(old["margin_freedom"], layout.sites, size)
    state |= {"floor": None, "site_maps": []}
    if has_data.sum() < 2:
        state["degrees"][1] = None
    arrays = {
        "shared_coefficients": shared,
        "site_effects": effects.T,
        "freedom": np.append(shared_freedom, effect_freedom.sum(axis=0) / has_data.sum()),
        "outcome": np.where(has_data, Status.OK, Status.EMPTY).astype(np.int8),
        "sample": np.flatnonzero(has_data).astype(np.int32),
        "records": records,
        "changes": changes,
        "smoothing_errors": smoothing,
        "effect_errors": errors.effect_root(covariance, np.concatenate([changes, smoothing])),
        "departures": departures / np.outer(factor[size : size + count], factor[size : size + count]),
        "shrinkage_covariance": shrinkage,
    }
    return stored_form.named(arrays)
