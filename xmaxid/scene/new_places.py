"""Between the stations: what smooth margins cannot know there, and whether their surface is sane."""

from dataclasses import replace

import numpy as np

from xmaxid.errors import Argument, Message, warn
from xmaxid.formula import parse
from xmaxid.model.model import Model
from xmaxid.scene.extrapolation import extrapolated
from xmaxid.scene.scene import Scene


def _interpolates(model: Model) -> bool:
    """Whether the location's terms in space take nearly a degree of freedom for each station."""
    freedom = {row["name"]: row["edf"] for row in model.parametric.summary(0.95)}
    terms = parse(model.parametric.formulas["location"]).terms
    in_space = [
        term for term in terms if term.kind != "site" and not term.by and not all(map(model.varies_in_time, term.names))
    ]
    return bool(
        sum(freedom.get(f"{model.parametric.form.names[0]}[{term.label}]", 0) for term in in_space)
        > 0.75 * model.usable.sum()
    )


def check_surface(model: Model, scene: Scene) -> list[str]:
    """Warn of a surface that fits the stations but is absurd between them, and return the messages."""
    site = scene.places.site[None]
    if (site >= 0).all():
        return []
    varying = {dim for variable in scene.variables.values() for dim in variable.dims}
    # Rows that no covariate varies along, such as the return periods, would only repeat the surface in memory.
    scene = replace(scene, rows={dim: size for dim, size in scene.rows.items() if dim in varying})
    outside = extrapolated(model, scene)
    at_stations = model.margins.at(model.margin_covariates, model.frame.every_site)
    fitted = np.broadcast_to(at_stations.location, model.frame.shape)[model.observed]
    span = np.ptp(fitted) + np.nanmean(at_stations.scale)
    location = model.margins.at(scene.matrices(), site).location + scene.blank
    wild = (np.abs(location - np.median(fitted)) > 2 * span) & ~outside
    warnings = []
    if (wild.any() and not model.parametric.form.is_scale) or _interpolates(model):
        warnings.append(
            "The surface bends to pass through the stations and can swing wildly between them, so values there cannot "
            "be trusted. Use the default location, or one with the term 'site' and fewer knots."
        )
    if (location < model.limits[0]).any():
        warnings.append(
            Message(
                "At some places the typical maximum is below zero, which the quantity cannot be, so levels there are "
                "held at zero. Fit it with ",
                Argument("form", "scale"),
                ".",
            )
        )
    for warning in warnings:
        warn(warning)
    return warnings
