"""The stored form of smooth margins. Its names never change: "level" is a site effect, and "doubts" the warnings."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xmaxid.arrays import Array
from xmaxid.formula import Design
from xmaxid.margins.form import Form
from xmaxid.margins.protocol import PREDICTORS, State
from xmaxid.margins.smooth.algebra import Arrow
from xmaxid.margins.smooth.term_blocks import TermLayout
from xmaxid.margins.smooth.uncertainty import Uncertainty

_SQUARE = ("margin_shared", "margin_shared_other")
DIMENSIONS = {
    "margin_coefficients": ("margin_coefficient",),
    "margin_freedom": ("margin_coefficient",),
    "margin_log_smoothing": ("margin_penalty",),
    "margin_has_data": ("site",),
    "margin_covariance": _SQUARE,
    "margin_shrinkage_covariance": _SQUARE,
    "margin_cross_covariance": ("site", "margin_level", "margin_shared"),
    "margin_level_covariance": ("site", "margin_level", "margin_level_other"),
    "margin_new_level_covariance": ("margin_level", "margin_level_other"),
    **{f"margin_{name}_basis": (f"margin_{name}_basis_entry",) for name in PREDICTORS},
}


def pack_common(fields: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Array]]:
    """The settings and the arrays of the fields that every `AdditiveMargins` has, but for its coefficients."""
    settings = {name: fields[name] for name in ("converged", "log_likelihood")} | fields["layout"].form.state()
    settings |= {name: list(fields[name]) for name in ("standard_unit", "choices")}
    settings["doubts"] = list(fields["warnings"])
    arrays = {"margin_log_smoothing": fields["log_smoothing"], "margin_has_data": fields["has_data"].astype(np.int8)}
    for name, design in zip(PREDICTORS, fields["layout"].designs, strict=True):
        settings[name], arrays[f"margin_{name}_basis"] = design.state()
    return settings, arrays


def unpack_common(settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    has_data, nothing = np.asarray(arrays["margin_has_data"]) == 1, np.zeros(0)
    designs = tuple(Design.restore(settings[name], arrays.get(f"margin_{name}_basis", nothing)) for name in PREDICTORS)
    return {
        "layout": TermLayout(designs, len(has_data), Form.restore(settings)),
        "has_data": has_data,
        "log_smoothing": np.asarray(arrays.get("margin_log_smoothing", nothing), float),
        **{name: settings[name] for name in ("converged", "log_likelihood")},
        **{name: tuple(settings[name]) for name in ("standard_unit", "choices")},
        "warnings": tuple(settings["doubts"]),
    }


def pack(fields: Mapping[str, Any]) -> State:
    """Settings and named arrays from the fields of a `SmoothMargins`. Empty arrays are left out."""
    settings, arrays = pack_common(fields)
    arrays |= {f"margin_{name}": fields[name] for name in ("coefficients", "freedom")}
    if (uncertainty := fields["uncertainty"]) is not None:
        settings["degrees"] = list(uncertainty.degrees)
        settings["scale_bias"] = uncertainty.scale_bias
        arrays["margin_covariance"] = uncertainty.covariance.shared
        arrays["margin_cross_covariance"] = uncertainty.covariance.cross
        arrays["margin_level_covariance"] = uncertainty.covariance.effects
        arrays["margin_shrinkage_covariance"] = uncertainty.shrinkage
        arrays["margin_new_level_covariance"] = uncertainty.new_site
    return settings, {name: (DIMENSIONS[name], array) for name, array in arrays.items() if array.size}


def unpack(settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The inverse of `pack`."""

    def read(name: str, empty: tuple[int, ...] = (0,)) -> Array:
        """`empty` is the shape of the array if it was left out, which is allowed only where it has no entries."""
        stored = arrays.get(f"margin_{name}", np.zeros(empty)) if 0 in empty else arrays[f"margin_{name}"]
        return np.asarray(stored, float)

    fields = unpack_common(settings, arrays)
    layout, uncertainty = fields["layout"], None
    if "degrees" in settings:
        sites, effects, square = layout.sites, len(layout.effects), (layout.shared, layout.shared)
        cross = read("cross_covariance", (sites, effects, layout.shared))
        covariance = Arrow(read("covariance", square), cross, read("level_covariance", (sites, effects, effects)))
        if "margin_new_site_covariance" in arrays:  # Format 1 has it by predictor.
            own = [effect.predictor for effect in layout.effects]
            new_site = read("new_site_covariance", (3, 3))[own][:, own]
        else:
            new_site = read("new_level_covariance", (effects, effects))
        shrinkage, degrees = read("shrinkage_covariance", square), tuple(settings["degrees"])
        uncertainty = Uncertainty(covariance, shrinkage, new_site, degrees, settings["scale_bias"])
    by_coefficient = {name: read(name, (layout.size,)) for name in ("coefficients", "freedom")}
    return fields | by_coefficient | {"uncertainty": uncertainty}
