"""What every kind of margins provides. Outside this package, code asks these questions and never for the kind.

Values are [record, site] matrices with NaN in the gaps, and rarer is higher. In methods, `covariates` maps names to
arrays, `site` is the index of a fitted site or -1 for a new place, and all the arrays broadcast against each other.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Estimate, Floats
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import Form
from xmaxid.margins.gev import Gev
from xmaxid.margins.joint_law import JointLaw, SharedRoot
from xmaxid.margins.screening import screen
from xmaxid.parallel.chunked import Chunked, Values

PREDICTORS = ("location", "log_scale", "shape")
NEW_PLACE = -1
"""The `site` of a place that was not fitted."""
State = tuple[dict[str, Any], dict[str, tuple[tuple[str, ...], Array]]]
"""Settings that JSON can hold, and arrays by name with their dimensions. The dimension "site" is the data's own."""


NameSites = Callable[[Array], list[str]]
"""From the indices of sites to the words for them in a warning."""


def numbered(sites: Array) -> list[str]:
    return [f"site number {site} (counting from 0)" for site in sites]


@dataclass(frozen=True)
class Request:
    """What to fit. A formula that is None is chosen from the data, with `trend` as the location's time term.

    `position` and `altitude` name the covariates that place the sites. `position` is empty if they have none.
    """

    trend: str | None = None
    location: str | None = None
    log_scale: str | None = None
    shape: str | None = None
    shape_penalty: str | float | None = "auto"
    position: tuple[str, ...] = ("lon", "lat")
    altitude: str | None = None
    scale_form: bool = False
    fixed_shape: float | None = None
    name_sites: NameSites = numbered
    family: type[Distribution] = Gev
    may_bend: bool = False
    """The trend was not named, so a fit that does not penalise curves may choose one."""
    is_kept: bool = True
    """A fit that is not kept only answers at its own sites. It needs no maps of coefficients, and no new places."""


class Kind(Protocol):
    """An entry of the table of margins: a class of `Margins`, or a record of an engine's settings."""

    @property
    def kind(self) -> str:
        """Its name in the table."""

    @property
    def takes(self) -> tuple[str, ...]:
        """The options of a fit that the user may set."""

    @property
    def default_trend(self) -> str | None: ...

    def screen(self, values: Values) -> Array: ...

    def admitted(self, status: Array) -> Array: ...

    def placed(self, request: Request) -> Request: ...

    def fit(self, values: Any, covariates: Covariates, request: Request, progress: bool | None = None) -> "Margins": ...

    def restore(
        self, settings: Mapping[str, Any], arrays: Mapping[str, Array], values: Any, covariates: Covariates
    ) -> "Margins":
        """The inverse of `Margins.state`, given the fitted values and covariates too."""


class Margins(ABC):
    """A fitted map from values to scores."""

    takes: ClassVar[tuple[str, ...]] = ()  # The options of a fit that the user may set.
    default_trend: ClassVar[str | None] = None
    of_scores: ClassVar[bool] = False  # The data are scores already, with no unit.
    answers_at_new_places: ClassVar[bool] = True
    note_on_checks: ClassVar[str] = ""  # How to read a plot of the scores' quantiles.

    if TYPE_CHECKING:  # A kind may hold these as fields or as properties.

        @property
        def kind(self) -> str: ...
        @property
        def coefficients(self) -> Floats: ...
        @property
        def converged(self) -> bool: ...
        @property
        def choices(self) -> tuple[str, ...]: ...
        @property
        def warnings(self) -> tuple[str, ...]: ...
        @property
        def formulas(self) -> Mapping[str, str]: ...
        @property
        def names(self) -> tuple[str, ...]: ...

    @staticmethod
    def screen(values: Values) -> Array:
        """The `Status` of each site before the fit."""
        return screen(values)

    @staticmethod
    def admitted(status: Array) -> Array:
        """The screened `status` without the flags that are no obstacle to this kind."""
        return status

    @staticmethod
    def placed(request: Request) -> Request:
        """The request without a position or an altitude that the fit does not use."""
        return replace(request, position=(), altitude=None)

    @abstractmethod
    def refit(self, values: Floats, covariates: Covariates) -> Self:
        """The same model fitted to other values at the same sites."""

    @abstractmethod
    def to_scores(self, values: Floats, covariates: Covariates, site: Array) -> Floats:
        """The probability of a milder value."""

    @abstractmethod
    def from_scores(self, scores: Floats, covariates: Covariates, site: Array) -> Floats:
        """Values whose refit would have these scores, but for its error."""

    @abstractmethod
    def state(self) -> State: ...

    @abstractmethod
    def at(self, covariates: Covariates, site: Array) -> Distribution:
        """The fitted distribution. Each parameter may have length 1 along the axes on which it does not vary."""

    def each_at(self, draws: Sequence[Self], covariates: Covariates, site: Array) -> list[Distribution]:
        """`at` of each of the `draws`, which are these margins with other coefficients."""
        return [own.at(covariates, site) for own in draws]

    def answers_at(self, site: ArrayLike) -> Array:
        """Which of these places get an answer."""
        return np.asarray(np.not_equal(site, NEW_PLACE) | self.answers_at_new_places)

    def mapped_sites(self, sites: Array) -> Array | None:
        """Those of the fitted `sites` that make the map, or None if the map is drawn between them."""
        return None if self.answers_at_new_places else sites

    def known_span(self, low: Floats, high: Floats, site: Array) -> tuple[Floats, Floats]:
        """The span of a covariate on which the answer at `site` rests, from the span of each fitted site's record."""
        return low[site], high[site]

    def has_error(self) -> bool:
        """Whether the scores are estimates."""
        return not self.of_scores

    def check_values(self, values: ArrayLike, what: str) -> None:
        """Refuse values that cannot be of the fitted quantity."""
        return None

    def doubts_of_highest(self, sites: int) -> list[str]:
        """Reasons to doubt the most extreme value among so many sites."""
        return []

    def outliers(self, values: Floats, covariates: Covariates) -> Array:
        """Which of the fitted values are impossibly mild. Never one above its site's median."""
        return np.zeros(values.shape, bool)

    def mended(self, outliers: Array, request: Request) -> "Margins | None":
        """The fit without what `outliers` found, if only those sites need a new fit and it would show no more."""
        return None

    def status_after(self, screened: Array) -> Array:
        """The `Status` of each site after the fit."""
        return screened


class ParametricMargins(Margins):
    """Margins with a distribution, which answer in the data's units."""

    takes: ClassVar[tuple[str, ...]] = ("trend", *PREDICTORS, "form", "fixed_shape")
    values_a_task: ClassVar[int] = 500_000  # How many answers with bounds make a task.

    if TYPE_CHECKING:

        @property
        def interval_method(self) -> str: ...

    @property
    @abstractmethod
    def form(self) -> Form: ...

    @property
    @abstractmethod
    def aic(self) -> float:
        """Of the fitted values, as if the sites were independent, with the effective number of parameters."""

    @abstractmethod
    def joint_law(self, climates: Sequence[Covariates], site: Array) -> JointLaw:
        """What the data leave open of the predictors at each site, in climates whose errors are mostly shared."""

    @abstractmethod
    def return_level(
        self, period: ArrayLike, covariates: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        """The level exceeded once in `period` years, with its lower and upper bound.

        A caller that has the `joint_law` of these covariates and sites gives it as `law`, since it may be costly.
        """

    @abstractmethod
    def return_period(
        self, values: ArrayLike, covariates: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        """The return period of `values`, with its lower and upper bound. Each is infinite past its own endpoint."""

    @abstractmethod
    def summary(self, confidence: float) -> list[dict[str, Any]]:
        """Rows of name, estimate, standard_error, lower, upper, edf, and `signed` if negated values negate the row."""

    @abstractmethod
    def with_coefficients(self, coefficients: ArrayLike) -> Self:
        """The same model with the coefficients of a refit."""

    def to_scores(self, values: Floats, covariates: Covariates, site: Array) -> Floats:
        return self.at(covariates, site).cdf(values)

    def from_scores(self, scores: Floats, covariates: Covariates, site: Array) -> Floats:
        return self.at(covariates, site).quantile(scores)

    def site_coefficients(self) -> dict[str, tuple[Floats, Floats]]:
        """The estimate and the standard error at each site, by label, of the coefficients that each site has."""
        return {}

    def coefficient_errors(self, count: int, refitted: Floats | None = None) -> Floats | None:
        """Fixed draws [draw, coefficient] of the error at all sites together, or None if that needs refits.

        Given the errors of `refitted` records, it returns those, plus what refits cannot show.
        """
        return refitted

    def shared_root(self, site: Array) -> SharedRoot | None:
        """What the places of `site` share of the `joint_law`. None if each is fitted alone."""
        return None

    @property
    def chunked_values(self) -> Chunked | None:
        """The fitted values if they are in chunks. A task then gets those of its sites, in rising order, by itself."""
        return None

    def with_values(self, values: Floats) -> Self:
        """These margins with `values` in place of their `chunked_values`."""
        return self

    def sites_behind(self, site: Array, covariates: Covariates) -> Array:
        """The fitted sites, in rising order, whose values the bounds at `site` [1, place] need."""
        return np.unique(np.maximum(site, 0))

    def narrowed(self, refits: Sequence[Self], site: Array, covariates: Covariates) -> tuple[Sequence[Self], Array]:
        """These margins and their `refits` with no more than a task at `site` [1, place] needs, and `site` in them."""
        return [self, *refits], site
