"""The options of the margins, checked."""

import re
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.formula import parse
from xmaxid.labelled.layout import Frame
from xmaxid.labelled.tail import Tail
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import FAMILIES
from xmaxid.margins.gev import Gev
from xmaxid.margins.kinds import MARGINS, automatic_kind
from xmaxid.margins.protocol import PREDICTORS, Kind, Request
from xmaxid.units.dates import last_time_method
from xmaxid.units.quantity import Quantity

KINDS = ("auto", *MARGINS)
DISTRIBUTIONS = tuple(FAMILIES)
FORMS = ("auto", "shift", "scale")
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")


@dataclass(frozen=True)
class MarginOptions:
    margins: str = "auto"
    trend: str | None = "auto"
    location: str | None = None
    log_scale: str | None = None
    shape: str | float | None = None
    shape_penalty: str | float | None = "auto"
    outliers: str | None = "drop"
    minima: bool | None = None
    form: str = "auto"
    distribution: str = "gev"

    def __post_init__(self) -> None:
        if self.margins != "auto" and self.margins not in MARGINS:
            raise InputError(Argument("margins", self.margins), f" is unknown. Choose one of {listing(KINDS, 10)}.")
        if self.form not in FORMS:
            raise InputError(Argument("form", self.form), f" is unknown. Choose one of {listing(FORMS)}.")
        if self.outliers not in ("drop", "keep", None):
            raise InputError(Argument("outliers", self.outliers), " is unknown. Choose 'drop' or 'keep'.")
        if not isinstance(self.minima, bool | np.bool_ | None):
            raise InputError(Argument("minima", self.minima), " must be True, False or None.")
        self._check_distribution()
        least, most = Gev.shape_bounds
        if self.fixed_shape is not None and not least <= self.fixed_shape <= most:
            limits = f" must lie from {least} to {most}. For a constant that is estimated, write it as the text '1'."
            raise InputError(Argument("shape", self.shape), limits)
        if self.location is not None and self.trend not in ("auto", None):
            location, trend = Argument("location"), Argument("trend")
            raise InputError(
                location, " replaces the whole formula, so ", trend, " would be ignored. Put the trend in it."
            )

    def _check_distribution(self) -> None:
        named = Argument("distribution", self.distribution)
        if self.distribution not in DISTRIBUTIONS:
            raise InputError(named, f" is unknown. Choose one of {listing(DISTRIBUTIONS)}.")
        for name in () if self.family.has_shape() else ("shape", "shape_penalty"):
            if getattr(self, name) not in ("auto", None):
                raise InputError(named, " has no shape. Leave out ", Argument(name), ".")
        if self.family.of_logarithm and self.form == "shift":
            acts = " has its trend in the logarithm, which multiplies every level. Leave out "
            raise InputError(named, acts, Argument("form", self.form), ".")
        if self.family is not Gev and self.margins in MARGINS and "form" not in MARGINS[self.margins].takes:
            raise InputError(Argument("margins", self.margins), " fits no distribution. Leave out ", named, ".")

    def require_extremes(self, remedy: str | Message) -> None:
        """For daily data, which do not say what the value of a year is unless it is their extreme."""
        if not self.family.of_extremes:
            cause = " is for one value a year, and these data are daily or finer. "
            own = ", or give each year's own total or mean."
            raise InputError(Argument("distribution", self.distribution), cause, remedy, own)

    @property
    def family(self) -> type[Distribution]:
        return FAMILIES[self.distribution]

    @property
    def fixed_shape(self) -> float | None:
        """A number holds the shape, and so does its text, but for "1", which is the formula of a constant."""
        if isinstance(self.shape, str):
            return float(self.shape) if _NUMBER.fullmatch(self.shape) and self.shape.strip() != "1" else None
        return float(self.shape) if isinstance(self.shape, Real) and not isinstance(self.shape, bool) else None

    @property
    def may_pool(self) -> bool:
        """Only a fit for each site takes a penalty on the shape."""
        return self.shape_penalty == "auto"

    @property
    def names(self) -> list[str]:
        """The covariates of the formulas that are named."""
        texts = [self.location, self.log_scale, self.shape if self.fixed_shape is None else None]
        texts += [] if self.trend == "auto" else [self.trend]
        return [name for text in texts if isinstance(text, str) for name in parse(text).names]

    @property
    def plain(self) -> dict[str, Any]:
        """As JSON can hold them."""
        return {name: value.item() if isinstance(value, np.generic) else value for name, value in asdict(self).items()}

    def kind(self, frame: Frame, fitted: int, has_position: bool) -> Kind:
        """The kind of margins for `fitted` sites with a record, which must take every option that was set."""
        shape = tuple(frame.columns.values())
        kind = MARGINS.get(self.margins) or automatic_kind(shape, fitted, has_position and self.may_pool)
        for name in ("trend", *PREDICTORS, "shape_penalty", "form"):
            option = "fixed_shape" if name == "shape" and self.fixed_shape is not None else name
            if getattr(self, name) not in ("auto", None) and option not in kind.takes:
                others = " or ".join(key for key, other in MARGINS.items() if option in other.takes)
                raise InputError(Argument(name), f" is for {others} margins, and these are {kind.kind}. Leave it out.")
        return kind

    def has_scale_form(self, quantity: Quantity | None) -> bool:
        """Of the engine's fit. That of a logarithm only ever shifts."""
        if self.family.of_logarithm:
            return False
        return self.form == "scale" or (self.form == "auto" and quantity is not None and quantity.scale_form)

    def request(self, kind: Kind, quantity: Quantity | None) -> Request:
        trend = kind.default_trend if self.trend == "auto" else self.trend
        shape: Any = self.shape if self.fixed_shape is None else None
        return Request(
            trend=None if self.location else trend,
            location=self.location,
            log_scale=self.log_scale,
            shape=shape,
            shape_penalty=self.shape_penalty,
            scale_form=self.has_scale_form(quantity),
            fixed_shape=self.fixed_shape if self.family.has_shape() else 0.0,
            family=self.family,
            may_bend=self.trend == "auto" and not self.location,
        )

    def tail(self, maxima: xr.DataArray) -> tuple[Tail, list[str]]:
        """The tail to fit, and a warning if the data say that they hold the other."""
        marked, methods = Tail.marked(maxima.attrs), str(maxima.attrs.get("cell_methods", ""))
        tail = (marked or Tail.UPPER) if self.minima is None else Tail.of(bool(self.minima))
        if marked and marked is not tail:
            held = f"The data hold the {marked.value} of each year, but "
            return tail, [Message(held, Argument("minima", self.minima), " fits the other tail of those values.")]
        if self.minima is None and not marked and last_time_method(methods) == "minimum over days":
            called = "The data's cell_methods call them minima, but they are fitted as maxima. If so, pass "
            if not self.family.of_extremes:
                called = "The data's cell_methods call them minima, but high values count as rare. For low ones, pass "
            return tail, [Message(called, Argument("minima", True), ".")]
        return tail, []
