"""The arguments of a study, checked."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, listing
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.margins.low_values import Zero
from xmaxid.scene.arguments import check_count, check_seed
from xmaxid.studies.evaluation import LABELS

GMST = "gmst"
KEEP = (*LABELS, "all")
STATISTICS = ("mean", "max", "min", "site")
OF_DAYS = ("months", "window", "reduce", "min_coverage")
"""The arguments that say which extreme is taken of a daily source."""


@dataclass(frozen=True)
class Plan:
    """The arguments of `study`. The first observations fill in what the user left open."""

    year: int
    warming: Any
    future: Any = None
    return_period: Any = None
    statistic: Any = None
    region: Any = None
    keep: Any = "reasonable"
    fit_event_year: bool = True
    seed: Any = None
    predictive: bool = False
    n: int | None = None
    fit_options: Mapping[str, Any] = field(default_factory=dict)
    of_days: Mapping[str, Any] = field(default_factory=dict)
    adds_up: bool = False  # Whether the days of a window are summed, as those of rain are.
    units: str | None = None
    zero: Zero | None = None
    observed_years: tuple[int, int] | None = None

    @classmethod
    def of(cls, **named: Any) -> "Plan":
        of_days = {name: named.pop(name, None) for name in OF_DAYS}
        own = {name: named.pop(name) for name in _OF_A_STUDY if name in named}
        return cls(**own, fit_options=named, of_days={name: day for name, day in of_days.items() if day is not None})

    @property
    def distribution(self) -> str:
        return str(self.fit_options.get("distribution", MarginOptions.distribution))

    @property
    def minima(self) -> bool:
        return bool(self.fit_options.get("minima"))

    @property
    def fitted_years(self) -> tuple[float, float]:
        """The first and the last year that the user lets any fit have."""
        first, last = self.fit_options.get("years") or (None, None)
        return -np.inf if first is None else first, np.inf if last is None else last

    @property
    def warmings(self) -> list[float]:
        return list(map(float, np.atleast_1d(self.warming)))

    @property
    def futures(self) -> list[float]:
        return [] if self.future is None else list(map(float, np.atleast_1d(self.future)))

    def checked(self, models: Sequence[str]) -> "Plan":
        statistic, future, period = self.statistic, self.future, self.return_period
        if not (statistic is None or callable(statistic) or (isinstance(statistic, str) and statistic in STATISTICS)):
            remedy = f"Choose one of {listing(STATISTICS)}."
            raise InputError(Argument("statistic", statistic), f" is not for a study. {remedy}")
        if not _number("year", self.year, -np.inf, "the year of the event").is_integer():
            raise InputError(Argument("year", self.year), " must be a whole year.")
        return replace(
            self,
            year=int(self.year),
            warming=_climates("warming", self.warming, "the rise of gmst up to the event's year, such as 1.3"),
            future=None if future is None else _climates("future", future, "the further rise of gmst, such as 1.3"),
            return_period=None if period is None else _number("return_period", period, 1, _A_PERIOD),
            keep=_kept(self.keep, models),
            seed=check_seed(self.seed),
            n=None if self.n is None else check_count(self.n),
            fit_options=_fit_options(self.fit_options),
        )


_A_PERIOD = "one number of years, above 1"
_OF_A_STUDY = set(Plan.__dataclass_fields__) - {"fit_options", "of_days", "adds_up", "units", "zero", "observed_years"}


def fit_keywords() -> list[str]:
    """The options of `fit` that a study passes on."""
    names = inspect.signature(xr.DataArray(0).maxid.fit).parameters
    return [name for name in names if name not in ("progress", "by", *OF_DAYS)]


def _number(name: str, value: Any, above: float, meaning: str) -> float:
    plain = value.item() if isinstance(value, xr.DataArray | np.ndarray) and value.size == 1 else value
    if isinstance(plain, bool) or not isinstance(plain, Real) or not above < float(plain) < np.inf:
        raise InputError(Argument(name, plain), f" must be {meaning}.")
    return float(plain)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or bool(getattr(value, "ndim", 0))


def _climates(name: str, given: Any, meaning: str) -> float | list[float]:
    if not _is_list(given):
        return _number(name, given, 0, meaning)
    values = [_number(name, own, 0, meaning) for own in given]
    if not values or len(set(values)) < len(values):
        raise InputError(Argument(name, values), " must list one climate or more, and each only once.")
    return sorted(values)  # As CF asks of a coordinate.


def _kept(keep: Any, models: Sequence[str]) -> str | list[str]:
    """A label, or the names of models."""
    if isinstance(keep, str) and keep in KEEP:
        return keep
    names = [str(name) for name in (np.asarray(list(keep)) if _is_list(keep) or isinstance(keep, set) else [keep])]
    if unknown := [name for name in names if name not in models]:
        remedy = (
            f"Choose one of {listing(KEEP)}, or list some of the models: {listing(models, 50) or 'there are none'}."
        )
        raise InputError(Argument("keep", unknown[0]), f" is unknown. {remedy}")
    return [name for name in models if name in names]


def _fit_options(given: Mapping[str, Any]) -> dict[str, Any]:
    if unknown := [name for name in given if name not in fit_keywords()]:
        raise InputError(f"Neither study nor fit takes {unknown[0]!r}. A fit takes {listing(fit_keywords(), 30)}.")
    options = dict(given)
    # A fault in these is the study's, and not one source's.
    MarginOptions(**{name: options[name] for name in ("distribution", "form", "shape") if name in options})
    if options.get("location") is None and options.get("trend", "auto") == "auto":
        options["trend"] = GMST
    if isinstance(years := options.get("years"), slice):
        options["years"] = years.start, years.stop
    return options
