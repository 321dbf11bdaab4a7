"""What a model records besides its arrays. A file holds it as JSON, so a change of a name needs a migration."""

from dataclasses import MISSING, asdict, dataclass, fields
from typing import Any, Self

from xmaxid.labelled.coordinates import Position
from xmaxid.labelled.layout import Layout


@dataclass(frozen=True)
class Dependence:
    family: str
    log_range: str


@dataclass(frozen=True)
class FittedDependence(Dependence):
    """The arguments of the fit, and how it went. A bound that is None is infinite."""

    free: list[str]
    fixed: dict[str, Any]
    pairs: str | int
    cutoff: float | None
    bounds: dict[str, list[float | None]]
    iterations: int
    pair_years: int
    clipped_scores: int
    excluded_pairs: dict[str, int]
    notes: list[str]
    allows_for_margins: bool = False  # Whether the covariance holds the margins' error.


@dataclass(frozen=True)
class Days:
    """The season of a model of days, its dependence on one day, and the fields of two records in `days/`."""

    months: list[int]
    month_lengths: list[int]
    is_amount: bool  # Whether the days are reduced by a ratio, which keeps their zero.
    adds_up: bool  # Whether a window is a sum by default, as for rain.
    dependence: FittedDependence
    persistence: dict[str, float]
    clustering: dict[str, list[float]]
    window_errors: list[float]  # Those of `days/persistence.py`.
    site_order: list[int] | None  # The model's index of each of the data's stations, if the fit sorted them.


@dataclass(frozen=True)
class Settings:
    """A field whose default is None is stored only where it has a value."""

    layout: Layout
    central_longitude: float
    name: str
    units: str | None
    minima: bool
    margins: str
    margin_covariates: list[str]
    margin_choices: list[str]
    margin_warnings: list[str]
    margins_converged: bool
    never_negative: bool | None = None
    margin_options: dict[str, Any] | None = None
    margin_altitude: str | None = None  # Its name, if the margins use it and no formula of the user's names it.
    margin_formulas: dict[str, str] | None = None
    margin_state: dict[str, Any] | None = None
    margin_dims: dict[str, list[str]] | None = None
    dependence: Dependence | None = None
    dependence_choices: list[str] | None = None  # Only an automatic dependence has them.
    range_splines: dict[str, Any] | None = None
    nugget_centres: dict[str, float] | None = None  # The covariates that the nugget follows, with their means.
    chosen_altitude: dict[str, float] | None = None  # Its name and the sites' mean, if the choice put it in the range.
    range_doubt: float | None = None  # What the choice of a surface adds to the error of the log range at a place.
    dependence_warnings: list[str] | None = None
    days: Days | None = None  # A model of days has no `dependence`, which is that of yearly maxima.
    findings: dict[str, Any] | None = None  # Of the screen of daily gauges, as `gauge_checks/findings.py` reads them.
    bootstrap: dict[str, str] | None = None
    bootstrap_margin_dims: list[str] | None = None
    bootstrap_warnings: list[str] | None = None
    digests: dict[str, str] | None = None

    @property
    def warnings(self) -> list[str]:
        return [*self.margin_warnings, *(self.dependence_warnings or ()), *(self.bootstrap_warnings or ())]

    def stored(self) -> dict[str, Any]:
        required = {field.name for field in fields(self) if field.default is MISSING}
        return {name: value for name, value in asdict(self).items() if value is not None or name in required}

    @classmethod
    def read(cls, stored: dict[str, Any]) -> Self:
        values: dict[str, Any] = stored | {"layout": read_layout(stored["layout"])}
        if dependence := stored.get("dependence"):
            values["dependence"] = (FittedDependence if "free" in dependence else Dependence)(**dependence)
        if days := stored.get("days"):
            values["days"] = Days(**days | {"dependence": FittedDependence(**days["dependence"])})
        return cls(**values)


def read_layout(stored: dict[str, Any]) -> Layout:
    position = Position(**stored["position"]) if stored["position"] else None
    return Layout(stored["time"], stored["member"], tuple(stored["site_dims"]), position)
