"""The stored form of additive margins, as `docs/format.md` describes it. An array with no entries is left out."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from xmaxid.arrays import Array, Covariates
from xmaxid.formula import Design
from xmaxid.margins.additive.errors import CoefficientErrors
from xmaxid.margins.additive.neighbours import Neighbours, Rule
from xmaxid.margins.additive.record import Record
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.additive.unlike_sites import Unlike
from xmaxid.margins.form import Form
from xmaxid.margins.protocol import PREDICTORS, State
from xmaxid.margins.screening import usable
from xmaxid.parallel.chunked import Values

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_DIMENSIONS = {
    "shared_coefficients": ("margin_shared",),
    "site_effects": ("margin_effect", "site"),
    "log_smoothing": ("margin_penalty",),
    "freedom": ("margin_freed",),
    "outcome": ("site",),
    "unlike_shares": ("margin_kind",),
    "level_ties": ("margin_effect",),
    "edge_variances": ("margin_effect", "site"),
    "unlike_variances": ("margin_effect", "site"),
    "unlike_departures": ("margin_effect", "site"),
    "sample": ("margin_sampled",),
    "records": ("margin_record",),
    "site_maps": ("margin_map", "margin_moment", "site"),
    "changes": ("margin_group", "margin_shared"),
    "smoothing_errors": ("margin_smoothing", "margin_shared"),
    "effect_errors": ("site", "margin_effect", "margin_column"),
    "departures": ("margin_effect", "margin_effect_other"),
    "shrinkage_covariance": ("margin_shared", "margin_shared_other"),
    **{f"{name}_basis": (f"margin_{name}_basis_entry",) for name in PREDICTORS},
}
_NUMBERS = ("converged", "log_likelihood", "floor", "scale_bias", "tells_averages")
_LISTS = ("standard_unit", "choices", "warnings")


def named(arrays: Mapping[str, Array | None]) -> dict[str, tuple[tuple[str, ...], Array]]:
    """The arrays that have entries, by their stored names and with their dimensions."""
    return {
        f"margin_{name}": (_DIMENSIONS[name], array.astype(np.int8) if array.dtype == bool else array)
        for name, array in arrays.items()
        if array is not None and array.size
    }


def pack(margins: "AdditiveMargins") -> State:
    layout, errors = margins.layout, margins.errors
    settings = {name: getattr(margins, name) for name in _NUMBERS} | layout.form.state()
    settings |= {name: list(getattr(margins, name)) for name in _LISTS}
    settings["degrees"] = [None if np.isnan(own) else own for own in errors.degrees]
    settings["own_bends"] = layout.own_bends
    settings["site_maps"] = list(margins.site_maps)
    if margins.neighbours:
        rules = [rule._asdict() for rule in margins.neighbours.rules]
        settings["neighbours"] = {"position": list(margins.neighbours.position), "rules": rules}
    arrays = {
        "shared_coefficients": margins.coefficients[: layout.shared],
        "site_effects": margins.coefficients[layout.positions(np.arange(layout.sites))].T,
        "log_smoothing": margins.log_smoothing,
        "freedom": margins.freedom,
        "outcome": margins.status,
        "unlike_shares": margins.unlike.shares,
        "level_ties": margins.unlike.ties,
        "edge_variances": margins.unlike.edges.T if margins.unlike.edges.any() else None,
        "unlike_variances": margins.unlike.variances.T,
        "unlike_departures": margins.unlike.departures.T,
        "sample": margins.sample.astype(np.int32),
        "records": margins.records,
        "site_maps": np.array(list(margins.site_maps.values())),
        "changes": errors.changes,
        "smoothing_errors": errors.smoothing,
        "effect_errors": errors.effects,
        "departures": errors.departures,
        "shrinkage_covariance": errors.shrinkage,
    }
    for name, design in zip(PREDICTORS, layout.designs, strict=True):
        settings[name], arrays[f"{name}_basis"] = design.state()
    return settings, named(arrays)


def layout_of(settings: Mapping[str, Any], arrays: Mapping[str, Array], sites: int) -> TermLayout:
    bases = [arrays.get(f"margin_{name}_basis", np.zeros(0)) for name in PREDICTORS]
    designs = tuple(Design.restore(settings[name], basis) for name, basis in zip(PREDICTORS, bases, strict=True))
    return TermLayout(designs, sites, Form.restore(settings), settings["own_bends"])


def unpack(
    settings: Mapping[str, Any], arrays: Mapping[str, Array], values: Values, covariates: Covariates
) -> dict[str, Any]:
    """The fields of `AdditiveMargins`, but for its recipe."""
    own = {name.removeprefix("margin_"): array for name, array in arrays.items()}
    layout = layout_of(settings, arrays, len(own["outcome"]))
    at_sites, elsewhere = (np.nan if degrees is None else degrees for degrees in settings["degrees"])
    errors = CoefficientErrors(
        changes=own["changes"],
        smoothing=own.get("smoothing_errors", np.zeros((0, layout.shared))),
        effects=own.get("effect_errors"),
        departures=own.get("departures", np.zeros((0, 0))),
        shrinkage=own["shrinkage_covariance"],
        degrees=(at_sites, elsewhere),
    )
    unlike = Unlike.none(layout)
    if "unlike_variances" in own:
        ties = own.get("level_ties", unlike.ties)
        edges = own.get("edge_variances", unlike.edges.T).T
        unlike = Unlike(own["unlike_shares"], ties, edges, own["unlike_variances"].T, own["unlike_departures"].T)
    return {
        "layout": layout,
        "record": Record.of(values, covariates),
        "coefficients": np.append(own["shared_coefficients"], own.get("site_effects", np.zeros(0)).T),
        "log_smoothing": own.get("log_smoothing", np.zeros(0)),
        "freedom": own["freedom"],
        "errors": errors,
        "sample": own["sample"].astype(int),
        "unlike": unlike,
        "records": own["records"] == 1,
        "status": own["outcome"].astype(np.int8),
        "site_maps": dict(zip(settings["site_maps"], map(tuple, own.get("site_maps", ())), strict=True)),
        "neighbours": _neighbours(settings.get("neighbours"), covariates, own["outcome"]),
        **{name: settings[name] for name in _NUMBERS},
        **{name: tuple(settings[name]) for name in _LISTS},
    }


def _neighbours(stored: Mapping[str, Any] | None, covariates: Covariates, status: Array) -> Neighbours | None:
    if stored is None:
        return None
    rules = tuple(Rule(**rule) for rule in stored["rules"])
    return Neighbours.of(tuple(stored["position"]), rules, covariates, usable(status))
