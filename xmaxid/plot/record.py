"""The figure of one site's record against a covariate, such as the global warming."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.errors import InputError, listing
from xmaxid.model.model import Model
from xmaxid.plot.canvas import DOT, MOST_LINES, legend_below, one_panel, set_labels
from xmaxid.plot.questions import each_setting, first_member, site_levels, site_maxima
from xmaxid.plot.site import draw_band, finish_site, mark_event, site_title
from xmaxid.plot.words import settings, with_units
from xmaxid.scene.scene import Where

_POINTS = 25  # Enough for a smooth line. Each has its own bounds.


def draw_against(
    model: Model, index: int, name: str, period: Any, event: Any, where: Where, confidence: float, ax: Axes | None
) -> Figure:
    """Any other covariate of time that is not given is held at its mean."""
    in_time = [own for own in model.margin_names if model.varies_in_time(own)]
    if name not in in_time or "maxima" not in model.dataset:
        known = f"Choose one of {listing(in_time)}." if in_time else "Fit it with a trend first."
        raise InputError(f"against={name!r} is no covariate of time that these margins were fitted on. {known}")
    fitted = model.observed[:, index]
    columns = {own: np.broadcast_to(model.margin_covariates[own], model.frame.shape)[fitted, index] for own in in_time}
    given: dict[str, Any] = {own: float(f"{column.mean():.4g}") for own, column in columns.items() if own != name}
    given |= {name: np.linspace(columns[name].min(), columns[name].max(), _POINTS), **where.given}
    result = first_member(model, site_levels(model, index, period, given, confidence))
    if result[name].size < 2:
        raise InputError(f"A line needs several values of {name!r}. Leave {name}= out, or pass a list.")
    ax = one_panel(ax, model.dataset.attrs)
    values, kind = site_maxima(model, index)[fitted], model.tail.choose("Maxima", "Minima")
    ax.plot(columns[name], values, color="0.15", label=kind, gid="data", zorder=3, **DOT)
    for line, one in enumerate(each_setting(result.sortby(name), result[name].dims, MOST_LINES)):
        draw_band(ax, one[name].values, one, line, settings(one, ("period", *given)))
    mark_event(ax, model, event)
    label = "Global mean temperature, gmst" if name == "gmst" else name
    set_labels(ax, x=with_units(label, model.covariate(name).attrs.get("units")))
    return finish_site(ax, model, site_title(model, index), confidence, **legend_below(ax))
