"""The figure of the extremal coefficient of two sites, by distance or by q."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from xmaxid import limits
from xmaxid.assessment.dependence_checks import DEFAULT_Q, pair_checks
from xmaxid.digits import rounded
from xmaxid.errors import InputError
from xmaxid.model.model import Model
from xmaxid.model.paired import pairs_of
from xmaxid.plot.canvas import DOT, MOST_LINES, SMALL, colour, figure_of, legend_below, one_panel, set_labels
from xmaxid.plot.diagnostics import by_distance, source_key
from xmaxid.plot.questions import each_setting
from xmaxid.plot.words import climate_names, plain, settings, symbol, with_units
from xmaxid.products.coefficients import extremal_coefficient
from xmaxid.products.days.same_day import with_pair_law
from xmaxid.products.pair_law import PairLaw
from xmaxid.scene.arguments import probabilities
from xmaxid.scene.scene import Where

_STYLES: tuple[Any, ...] = ("-", "--", ":", "-.")
_Q_AXIS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)
_BINS_BY_Q = (0, 0.2, 0.5, 1)  # From the nearest bin to the furthest.


def _by_q(ax: Axes, checks: xr.Dataset) -> list[Line2D]:
    key, units = [], symbol(checks["bin_distance"].attrs.get("units"))
    for index, at in enumerate(np.unique(np.multiply(_BINS_BY_Q, checks.sizes["bin"] - 1).astype(int))):
        one = checks.isel(bin=at)
        ax.plot(one["q"], one["bin_empirical"], color=colour(index), gid="empirical", **DOT)
        ax.plot(one["q"], one["bin_fitted"], color=colour(index), gid="fitted")
        key.append(_swatch(index, f"About {rounded(one['bin_distance'], 2):g} {units}"))
    return key


def _swatch(index: int, label: str) -> Line2D:
    return Line2D([], [], color=colour(index), linewidth=4, label=plain(label))


def _curves(ax: Axes, model: Model, law: PairLaw, q: Any, distance: Any, where: Where, by: str) -> list[Line2D]:
    """Curves for the covariates that were given, as the median over the sites and years for the others."""
    theta = extremal_coefficient(model, q, distance, None, where, 1, 0, law).value.compute()
    fitted = () if where.at is not None else model.layout.site_dims
    pooled = [dim for dim in (*fitted, *model.layout.record_dims) if dim in theta.dims and dim not in where.given]
    along, across = ("distance", "q") if by == "distance" else ("q", "distance")
    if theta.sizes[across] > MOST_LINES:
        raise InputError(f"A figure holds {MOST_LINES} lines. Ask for fewer of {across}=.")
    key = []
    climates = each_setting((theta.median(pooled) if pooled else theta).to_dataset(), ("q", "distance"), len(_STYLES))
    for style, one in zip(_STYLES, climates, strict=False):
        for index in range(one.sizes[across]):
            values = one["extremal_coefficient"].isel({across: index})
            ax.plot(values[along], values, style, color=colour(index), gid="fitted")
        places = [] if where.at is None else [name for name in model.range_names if name not in where.given]
        label = ", ".join(filter(None, ["Fitted", settings(one, (*climate_names(model, where.given), *places))]))
        key.append(Line2D([], [], color="0.3", linestyle=style, label=plain(label + " (median)" * bool(pooled))))
    return [_swatch(index, settings(line, [across])) for index, line in enumerate(theta[across])] + key


def draw_coefficients(
    model: Model, q: Any, distance: Any, by: str, month: int | None, where: Where, ax: Axes | None
) -> Figure:
    if by not in ("distance", "level"):
        raise InputError(f"by= is 'distance' or 'level', not {by!r}.")
    asked = np.unique(probabilities((DEFAULT_Q if by == "distance" else _Q_AXIS) if q is None else q))
    limits.check_sizes({"q": asked.size, "distance": np.size(distance)}, bytes_each=0, limit=limits.CASES)
    model, law, where = with_pair_law(model, month, where)
    has_pairs = "maxima" in model.dataset and not model.settings.days  # A model of days keeps no days.
    checks = xr.Dataset(pair_checks(model, asked), {"q": asked}) if has_pairs else None
    ax = one_panel(ax, model.dataset.attrs)
    if checks is not None and distance is None and where.at is None and not where.given:
        key = (by_distance if by == "distance" else _by_q)(ax, checks) + source_key(with_errors=by == "distance")
    else:
        if distance is None:
            apart = pairs_of(model).distance
            distance = apart.max() * np.linspace(0, 1, 60) ** 2 if by == "distance" else np.quantile(apart, [0.1, 0.5])
        key = _curves(ax, model, law, asked, np.unique(distance), where, by)
        if checks is not None and by == "distance":
            by_distance(ax, checks, fitted=False)
            key.append(Line2D([], [], color="0.3", label="Empirical, all sites and years", **DOT))
    label = with_units("Distance", model.distance_units) if by == "distance" else "Level q"
    ax.set(xlabel=plain(label), xlim=(0, None if by == "distance" else 1))
    set_labels(ax, y=f"Extremal coefficient{law.of}")
    where_free: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 0.05)}
    ax.legend(handles=key, fontsize=SMALL, frameon=False, **(where_free if by == "distance" else legend_below(ax)))
    return figure_of(ax)
