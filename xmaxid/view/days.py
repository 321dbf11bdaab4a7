"""What the findings of a model of days say of its areas, windows, spells and pairs."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from xmaxid.assessment.day_checks import area_names, day_checks, misses, window_reduction
from xmaxid.days.likeness import SPELL_SHARE
from xmaxid.digits import number
from xmaxid.errors import listing
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.plot.words import symbol, with_units
from xmaxid.view.sections import Caution, Table

_WINDOWS = [1, 3, 5]  # The figure has more.
_SPELL = 3


def _table(days: DayModel, checks: xr.Dataset) -> Table:
    shown = checks.sel(window=_WINDOWS)
    spread = float(shown["window_observed"].max() - shown["window_observed"].min())

    def cell(observed: float, modelled: float) -> str:
        if np.isnan(observed):
            return "unknown"
        # The spread sets the decimals, so that kelvin and degrees Celsius get the same.
        return f"{number(observed, width=spread)} / {number(modelled, width=spread)}"

    by_area = zip(area_names(shown), shown["window_observed"].values, shown["window_modelled"].values, strict=True)
    units = shown["window_observed"].attrs.get("units")
    heads = [with_units(f"{length} day{'s' * (length > 1)}", units) for length in _WINDOWS]
    return Table(["Area", *heads], [[name, *map(cell, *rows)] for name, *rows in by_area])


def _faults(model: Model, checks: xr.Dataset) -> Iterator[str]:
    """Where the model is further from the record than chance explains."""
    found = misses(checks)
    for sign, size, count in ((1, "high", "many"), (-1, "low", "few")):
        if (missed := found["window"] == sign).any():
            areas = np.array(area_names(checks))[missed.any("window").values]
            windows = checks["window"].values[missed.any("area_sites").values]
            yield f"values are too {size} for {listing(map(str.lower, areas))} (window in days: {listing(windows)})"
        if (lengths := checks["spell_days"].values[found["spell"].values == sign]).size:
            yield f"there are too {count} spells (least length in days: {listing(lengths)})"
        if (distances := checks["same_day_distance"].values[found["same_day"].values == sign]).size:
            apart = f"{listing(map(number, distances), 8)} {symbol(model.distance_units)}".strip()
            yield f"sites about {apart} apart share too {count} extreme days"


def likeness(days: DayModel) -> Iterator[str | Table]:
    model, checks = days.yearly, xr.Dataset(day_checks(days))
    sample = f", at an even sample of {len(days.anchors)} sites" * bool(len(days.anchors) < model.usable.sum())
    yield (
        f"Simulated days were given the record's gaps and climates{sample}. The table has the mean yearly "
        f"{model.tail.value} of an area's mean, {window_reduction(model)} over the days, as observed / modelled."
    )
    yield _table(days, checks)
    spells = checks.sel(spell_days=_SPELL)
    observed, modelled = (number(float(spells[f"spell_{name}"])) for name in ("observed", "modelled"))
    yield (
        f"A site's {model.tail.choose('highest', 'lowest')} {SPELL_SHARE:.0%} of days make {observed} spells a year "
        f"of {_SPELL} days or more, and in the model {modelled}. plot.days() shows more."
    )
    if faults := list(_faults(model, checks)):
        yield Caution(f"The model differs from the record by more than chance explains: {'; '.join(faults)}.")
    else:
        yield "No difference is more than chance explains. This check is lenient, as the fit has seen those years."
