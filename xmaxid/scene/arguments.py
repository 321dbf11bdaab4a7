"""Checks of the arguments that many questions share."""

import math
import secrets
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid import limits
from xmaxid.errors import InputError
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model
from xmaxid.scene.scene import argument
from xmaxid.scene.screen import fitted_values
from xmaxid.units.conversion import same_units
from xmaxid.units.mistaken import likely_units

TASK_BYTES = 2000
"""About what a task's seed, its place in the scheduler and its result take, besides its arrays."""


@dataclass(frozen=True)
class Options:
    """How a question about an event draws and bounds its answer."""

    n: int | None
    seed: int
    confidence: float
    progress: bool | None
    predictive: bool

    @classmethod
    def of(cls, n: Any, seed: Any, confidence: float, progress: bool | None, predictive: bool) -> "Options":
        check_confidence(confidence)
        return cls(None if n is None else check_count(n), check_seed(seed), confidence, progress, predictive)


def check_confidence(confidence: float) -> None:
    if not (isinstance(confidence, Real) and 0 < confidence < 1):
        raise InputError(f"confidence={confidence!r} must be between 0 and 1, such as 0.95.")


def check_count(n: Any, name: str = "n", least: int = 1, bytes_each: int = 0) -> int:
    """A count as an int. `bytes_each` is the memory that each of the counted things takes."""
    if (
        isinstance(n, bool)
        or not isinstance(n, int | float | np.integer | np.floating)
        or not least <= n < math.inf
        or n % 1
    ):
        raise InputError(f"{name}={n!r} must be a whole number, {least} or more.")
    if (count := int(n)) >= limits.DRAWS:
        raise InputError(f"{name} is too large: that many would never finish. Lower it.")
    limits.check_memory(count * bytes_each, f"{name}={count}", f"Lower {name}.")
    return count


def check_seed(seed: Any) -> int:
    """The seed, or a fresh one, which the result records."""
    if seed is None:
        return secrets.randbits(63)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**63))
    if not isinstance(seed, int | np.integer) or not 0 <= seed < 2**128:
        raise InputError(f"seed={seed!r} must be None or a whole number from 0 to 2**128 - 1.")
    return int(seed)


def child_seed(seed: int, *path: int) -> int:
    """A seed for one part of a run, independent of the others."""
    return int(np.random.SeedSequence(seed, spawn_key=path).generate_state(1, np.uint64)[0])


def periods(period: Any) -> xr.DataArray:
    values = argument(period, "period", describe("return period", "year"))
    if not np.all((values.values > 1) & np.isfinite(values.values)):
        raise InputError(f"A return period is a finite number of years above 1, such as 100, not {values.values}.")
    return values


def probabilities(q: Any) -> xr.DataArray:
    values = argument(q, "q", describe("level, as the probability of a milder value"))
    limits.check_limit(values.size, limits.LEVELS, "q=", "levels", "Ask for fewer at a time.")
    if not np.all((values.values > 0) & (values.values < 1)):
        raise InputError(f"q must be strictly between 0 and 1 (0.9 is the 10-year level), not {values.values}.")
    return values


def check_units(model: Model, values: xr.DataArray, what: str) -> None:
    """Values in other units are refused. Nothing is converted: the attribute may be the thing that is wrong."""
    units = values.attrs.get("units")
    if not same_units(units, model.units):
        raise InputError(
            f"{what} is in {units!r}, but the model is in {model.units!r}. Convert it, and set its 'units'."
        )
    record = fitted_values(model)
    if not record.size:
        return
    if other := likely_units(
        values.values, record, model.units, is_labelled=bool(units), of_minima=model.settings.minima
    ):
        own = f" {model.units}" if model.units else ""
        raise InputError(
            f"{what}, {np.nanmedian(values):g}, seems to be in {other}, but the model's data run from "
            f"{np.nanmin(record):.4g} to {np.nanmax(record):.4g}{own}. Convert it to their units."
            + ("" if units or not model.units else f" If it is meant, give a DataArray with the units {model.units!r}.")
        )
