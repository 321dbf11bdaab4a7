"""The stored form of pooled margins. Files keep it for ever, so names and meanings here never change."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from xmaxid.arrays import Array
from xmaxid.margins.pooled.surfaces import SurfaceErrors
from xmaxid.margins.protocol import State
from xmaxid.margins.smooth.storage import DIMENSIONS, pack_common, unpack_common


def pack(fields: Mapping[str, Any]) -> State:
    """Settings and named arrays from the fields of a `PooledMargins`. Empty arrays are left out."""
    (settings, common), layout, errors = pack_common(fields), fields["layout"], fields["errors"]
    settings |= {name: fields[name] for name in ("floor", "scale_bias")}
    settings |= {"degrees": list(errors.degrees), "site_maps": list(fields["site_maps"])}
    shared, effects = np.split(fields["coefficients"], [layout.shared])
    arrays = {name: (DIMENSIONS[name], array) for name, array in common.items()} | {
        "margin_shared_coefficients": (("margin_shared",), shared),
        "margin_site_effects": (("margin_effect", "site"), effects.reshape(layout.sites, len(layout.effects)).T),
        "margin_outcome": (("site",), fields["status"]),
        "margin_unlike": (("site",), fields["unlike"].astype(np.int8)),
        "margin_sample": (("margin_sampled",), fields["sample"].astype(np.int32)),
        "margin_records": (("margin_record",), fields["records"].astype(np.int8)),
        "margin_freedom": (("margin_freed",), fields["freedom"]),
        "margin_changes": (("margin_group", "margin_shared"), errors.changes),
        "margin_departures": (("margin_effect",), errors.departures),
        "margin_shrinkage_covariance": (("margin_shared", "margin_shared_other"), errors.shrinkage),
        "margin_site_maps": (("margin_map", "margin_moment", "site"), np.array(list(fields["site_maps"].values()))),
    }
    return settings, {name: (dims, array) for name, (dims, array) in arrays.items() if array.size}


def unpack(settings: Mapping[str, Any], arrays: Mapping[str, Array]) -> dict[str, Any]:
    """The inverse of `pack`, but for the fitted values and covariates."""
    changes, departures = arrays["margin_changes"], arrays.get("margin_departures", np.zeros(0))
    return unpack_common(settings, arrays) | {
        "coefficients": np.concatenate(
            [arrays["margin_shared_coefficients"], arrays.get("margin_site_effects", np.zeros(0)).T.ravel()]
        ),
        "sample": arrays["margin_sample"].astype(int),
        "unlike": arrays["margin_unlike"] == 1,
        "records": arrays["margin_records"] == 1,
        "status": arrays["margin_outcome"].astype(np.int8),
        "freedom": arrays["margin_freedom"],
        "errors": SurfaceErrors(changes, departures, arrays["margin_shrinkage_covariance"], tuple(settings["degrees"])),
        "site_maps": dict(zip(settings["site_maps"], map(tuple, arrays.get("margin_site_maps", ())), strict=True)),
        **{name: settings[name] for name in ("floor", "scale_bias")},
    }
