"""Do simulated days look like the record? Its areas, windows, spells and pairs, beside those of the model."""

import math

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xmaxid.arrays import Array, Estimate, Floats, at_records, at_sites
from xmaxid.days.likeness import PAIR_SHARE, SPELL_SHARE, SPELLS, WINDOWS, Expected, Measure, Tally
from xmaxid.days.margins import Reduction
from xmaxid.labelled.cf import described
from xmaxid.model.days import DayModel
from xmaxid.model.imprint import imprint_of
from xmaxid.model.model import Model
from xmaxid.parallel import map_here
from xmaxid.products.days.seasons import SeasonDraws
from xmaxid.products.days.windows import Windows

CHECKS = {"window": ("area_sites", "window"), "spell": ("spell_days",), "same_day": ("same_day_distance",)}
"""Each has the variables `_observed`, `_modelled`, `_lower` and `_upper`, on these dimensions."""
_SIMULATED_YEARS = 1000  # They give a mean yearly maximum to about 1%.
_REACH = float(ndtri(0.975))  # Of the bounds, in standard deviations.
_FALSE_ALARMS = 0.01  # The chance that a correct model misses any figure at all.
_SEEN = "Of the fitted years, with their gaps and their climates."


def _draws(days: DayModel, records: Array) -> SeasonDraws:
    """Plain years at the anchors, which go through the climates of the `records` again and again."""
    model, site = days.yearly, days.anchors
    covariates = at_records(at_sites(model.covariates(model.names), site), records)
    yearly = model.parametric.at(covariates, site[None]).broadcast((len(records), len(site)))
    return SeasonDraws(
        simulator=days.simulator(site, model.sites.take(site), covariates),
        persistence=days.persistence,
        margins=days.margins(site),
        yearly=yearly,
        shared_error=None,
        reduction=Reduction.of(yearly, days.settings.is_amount),
        seed=0,
        places=len(site),
        chosen=np.arange(len(site)),
        tail=model.tail,
        limits=model.limits,
    )


def _simulated(repeat: int, draws: SeasonDraws, measure: Measure) -> dict[str, Tally]:
    numbers = repeat * draws.climates + np.arange(draws.climates)
    return measure.tallies(np.concatenate([values for _, values in draws.pieces(numbers)], dtype=np.float32))


def _variables(
    name: str, observed: Floats, expected: Expected, long_name: str, units: str | None, least: float = -np.inf
) -> dict[str, xr.Variable]:
    of_records = "that 95% of simulated records like the observed one keep to"
    parts = {
        "observed": (observed, f"observed {long_name}"),
        "modelled": (expected.value, f"modelled {long_name}"),
        "lower": (np.maximum(expected.value - _REACH * expected.error, least), f"lower bound {of_records}"),
        "upper": (expected.value + _REACH * expected.error, f"upper bound {of_records}"),
    }
    return {f"{name}_{key}": described(CHECKS[name], *part, units, comment=_SEEN) for key, part in parts.items()}


def day_checks(days: DayModel) -> dict[str, xr.Variable]:
    """The `CHECKS` and their coordinates. They rest on one seed, so every call gives the same."""
    model, imprint = days.yearly, imprint_of(days)
    measure, observed = imprint.measure, imprint.figures
    repeats = range(math.ceil(_SIMULATED_YEARS / len(imprint.records)))
    records = map_here(_simulated, repeats, _draws(days, imprint.records), measure)
    expected = {name: Expected.of([record[name] for record in records]) for name in CHECKS}

    over = Windows.of(model, WINDOWS, None)
    summed, units = over.factors.values, over.units(model)
    seen_windows = model.tail.orient(observed["window"] * summed)
    windows = Expected(model.tail.orient(expected["window"].value * summed), expected["window"].error * summed)
    of_windows = f"mean yearly {model.tail.value} of an area's mean, {window_reduction(model)} over a window"
    of_spells = f"spells a year among a site's most extreme {SPELL_SHARE:.0%} of days"
    of_pairs = f"chance that a day among a site's most extreme {PAIR_SHARE:.0%} is so at another too"
    sizes = measure.area_sizes.astype("int32")
    return {
        "area_sites": described("area_sites", sizes, f"sites in an area, of the {sizes[-1]} that are checked"),
        "window": described("window", np.array(WINDOWS, "int32"), "length of the window in days"),
        "spell_days": described("spell_days", np.array(SPELLS, "int32"), "least length of a spell in days"),
        "same_day_distance": described("same_day_distance", measure.distances, "distance", model.distance_units),
        **_variables("window", seen_windows, windows, of_windows, units),
        **_variables("spell", observed["spell"], expected["spell"], of_spells, "1", least=0),
        **_variables("same_day", observed["same_day"], expected["same_day"], of_pairs, "1", least=0),
    }


def misses(checks: xr.Dataset) -> dict[str, xr.DataArray]:
    """For each of the `CHECKS`: 1 where the model is higher than chance explains, -1 where it is lower, and else 0."""
    judged = max(sum(int(checks[f"{name}_upper"].count()) for name in CHECKS), 1)
    limit = -ndtri(_FALSE_ALARMS / 2 / judged)  # In standard deviations, by Bonferroni's rule.
    found = {}
    for name in CHECKS:
        modelled = checks[f"{name}_modelled"]
        error = (checks[f"{name}_upper"] - modelled) / _REACH
        gap = modelled - checks[f"{name}_observed"]
        found[name] = (gap > limit * error).astype(int) - (gap < -limit * error)
    return found


def window_errors(model: Model, checks: xr.Dataset) -> tuple[Estimate[Floats], str | None]:
    """Modelled less observed as [area size, window], and its units. For an amount, such as rain, they are per cent."""
    observed = checks["window_observed"].values
    errors = np.array([checks[f"window_{name}"].values - observed for name in ("modelled", "lower", "upper")])
    if model.settings.days and model.settings.days.is_amount:
        return Estimate(*100 * errors / np.where(observed > 0, observed, np.nan)), "%"
    return Estimate(*errors), model.units


def area_names(checks: xr.Dataset) -> list[str]:
    *parts, whole = checks["area_sites"].values.tolist()
    return [*("One site" if size == 1 else f"{size / whole:.0%} of the sites" for size in parts), "The whole"]


def window_reduction(model: Model) -> str:
    return "summed" if model.settings.days and model.settings.days.adds_up else "averaged"
