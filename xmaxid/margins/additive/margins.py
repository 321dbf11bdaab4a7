"""Fitted additive margins, and their answers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Self, final

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Estimate, Floats
from xmaxid.margins import normal_bounds
from xmaxid.margins.additive import each_site, laws, prediction, stored_form, summary
from xmaxid.margins.additive.errors import CoefficientErrors
from xmaxid.margins.additive.last_result import LastResult
from xmaxid.margins.additive.neighbours import Neighbours
from xmaxid.margins.additive.problem import Problem
from xmaxid.margins.additive.record import Record
from xmaxid.margins.additive.shared_root import SharedCoefficients
from xmaxid.margins.additive.term_blocks import TermLayout
from xmaxid.margins.additive.unlike_sites import Unlike
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import Form
from xmaxid.margins.joint_law import JointLaw, SharedRoot
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import NEW_PLACE, PREDICTORS, ParametricMargins, Request, State
from xmaxid.margins.rows import Row
from xmaxid.margins.screening import usable
from xmaxid.parallel.chunked import Chunked, Values

if TYPE_CHECKING:
    from xmaxid.margins.additive.recipes import Recipe


@final
@dataclass(frozen=True, eq=False, repr=False)
class AdditiveMargins(ParametricMargins):
    """Surfaces that all sites share, and each site's own effects. A site with no fit counts as a new place."""

    values_a_task = 100_000

    recipe: "Recipe"
    layout: TermLayout
    record: Record
    coefficients: Floats
    """In the data's unit, ordered as `layout` says."""
    standard_unit: tuple[float, float]
    """The centre and the spread that are taken out of the values before the likelihood is maximised."""
    log_smoothing: Floats
    """The log of each penalty's weight, in the standard unit."""
    floor: float | None
    """Under the second predictor. None is the one that the values suggest."""
    scale_bias: float
    """By how much maximum likelihood is expected to put the log scale too low."""
    freedom: Floats
    """The effective degrees of freedom of each shared coefficient, then of each effect at an average site."""
    errors: CoefficientErrors
    sample: Array
    """The sites that the surfaces were fitted to."""
    unlike: Unlike
    records: Array
    """Which records have data at any site."""
    status: Array
    converged: bool
    tells_averages: bool
    """Whether the summary has the scale and the shape of an average site, as terms that were not named hide them."""
    log_likelihood: float = np.nan
    """Of the data in their own unit, as if they were independent, without the penalties."""
    warnings: tuple[str, ...] = ()
    choices: tuple[str, ...] = ()
    site_maps: Mapping[str, tuple[Floats, Floats]] = field(default_factory=dict)
    neighbours: Neighbours | None = None
    """How a new place borrows the effects of the sites around it. Without this it has the surfaces alone."""

    # What it is.

    @property
    def kind(self) -> str:
        return self.recipe.kind

    @property
    def interval_method(self) -> str:
        return "leave-one-year-out jackknife" + ", with the error of pooling" * self.recipe.site_by_site

    @property
    def form(self) -> Form:
        return self.layout.form

    @property
    def formulas(self) -> dict[str, str]:
        return {name: design.formula.text for name, design in zip(PREDICTORS, self.layout.designs, strict=True)}

    @property
    def names(self) -> tuple[str, ...]:
        names = [name for design in self.layout.designs for name in design.formula.names]
        return tuple(dict.fromkeys([*names, *(self.neighbours.position if self.neighbours else ())]))

    @property
    def has_data(self) -> Array:
        return usable(self.status)

    @property
    def total_freedom(self) -> Floats:
        """`freedom`, with that of each effect summed over the sites."""
        is_shared = np.arange(len(self.freedom)) < self.layout.shared
        return self.freedom * np.where(is_shared, 1, self.has_data.sum())

    @property
    def aic(self) -> float:
        return float(2 * (self.total_freedom.sum() - self.log_likelihood))

    def summary(self, confidence: float = 0.95) -> list[Row]:
        return summary.table(self, confidence)

    def site_coefficients(self) -> dict[str, tuple[Floats, Floats]]:
        return dict(self.site_maps)

    def state(self) -> State:
        return stored_form.pack(self)

    # Where it answers.

    def answers_at(self, site: ArrayLike) -> Array:
        return np.asarray(np.not_equal(site, NEW_PLACE) | self.recipe.between_sites)

    def mapped_sites(self, sites: Array) -> Array | None:
        return sites if self.recipe.maps_its_sites else None

    def known_span(self, low: Floats, high: Floats, site: Array) -> tuple[Floats, Floats]:
        return low.min(), high.max()

    # Its answers.

    def at(self, covariates: Covariates, site: ArrayLike) -> Distribution:
        covariates, site = self._needed(covariates), self._fitted(site)
        borrowed = None
        if self.neighbours and (site < 0).any():
            borrowed = self.neighbours.effects(self.layout, self.coefficients, covariates, site < 0)
        predictors = prediction.predictor_values(self.layout, self.coefficients, covariates, site, borrowed)
        return self._distribution(predictors, covariates, site)

    def from_scores(self, scores: Floats, covariates: Covariates, site: Array) -> Floats:
        asked = self._needed(covariates).values()
        return self._last_drawn_from.get(lambda: self.at(covariates, site), site, *asked).quantile(scores)

    @cached_property
    def _last_drawn_from(self) -> LastResult[Distribution]:
        """Every replicate of a bootstrap is drawn from the same distribution."""
        return LastResult()

    def each_at(self, draws: Sequence[Self], covariates: Covariates, site: Array) -> list[Distribution]:
        covariates, site, borrowed = self._needed(covariates), self._fitted(site), None
        coefficients = np.column_stack([own.coefficients for own in draws])
        if self.neighbours and (site < 0).any():
            borrowed = self.neighbours.borrowed(covariates, site < 0).effects(self.layout, coefficients)
        predictors = prediction.predictor_values(self.layout, coefficients, covariates, site, borrowed)
        by_draw = zip(*(np.moveaxis(own, -1, 0).copy() for own in predictors), strict=True)
        return [self._distribution(own, covariates, site) for own in by_draw]

    def _distribution(self, predictors: Sequence[Floats], covariates: Covariates, site: Array) -> Distribution:
        axes = max(np.ndim(array) for array in (site, *covariates.values()))
        return self.form.distribution(predictors).near_bounds().mapped(lambda own: np.array(own, ndmin=axes, copy=None))

    def return_level(
        self,
        period: ArrayLike,
        covariates: Covariates,
        site: ArrayLike,
        confidence: float = 0.95,
        law: JointLaw | None = None,
    ) -> Estimate[Floats]:
        return self._bounded(normal_bounds.return_level, period, law or self.joint_law([covariates], site), confidence)

    def return_period(
        self,
        values: ArrayLike,
        covariates: Covariates,
        site: ArrayLike,
        confidence: float = 0.95,
        law: JointLaw | None = None,
    ) -> Estimate[Floats]:
        return self._bounded(normal_bounds.return_period, values, law or self.joint_law([covariates], site), confidence)

    def joint_law(self, climates: Sequence[Covariates], site: ArrayLike) -> JointLaw:
        return laws.joint_law(self, [self._needed(climate) for climate in climates], self._fitted(site))

    def coefficient_errors(self, count: int, refitted: Floats | None = None) -> Floats:
        return laws.drawn_errors(self, count, refitted)

    def shared_root(self, site: Array) -> SharedRoot:
        return SharedCoefficients.of(self, site)

    @cached_property
    def last_error_root(self) -> LastResult[Floats]:
        """A block's answers ask for `laws.error_root` in each climate."""
        return LastResult()

    def _bounded(
        self, find: Callable[..., Floats], asked: ArrayLike, law: JointLaw, confidence: float
    ) -> Estimate[Floats]:
        mean, reach = law.centre - [0, self.bias_left, 0], normal_bounds.critical_value(confidence, law.degrees)
        return Estimate(*find(np.asarray(asked, float), mean, law.centre, law.covariance, reach, self.form))

    def _lenders(self, site: Array, covariates: Covariates) -> Array:
        is_new = self._fitted(site) < 0
        return self.neighbours.around(covariates, is_new) if self.neighbours and is_new.any() else np.zeros(0, int)

    def _needed(self, covariates: Covariates) -> Covariates:
        prediction.check_given(self.layout, covariates)
        return prediction.needed(self.names, covariates)

    def _fitted(self, site: ArrayLike) -> Array:
        site = np.asarray(site)
        return np.where((site >= 0) & usable(self.status[site]), site, NEW_PLACE)

    # Other fits.

    def refit(self, values: Floats | Observations, covariates: Covariates) -> "AdditiveMargins":
        return each_site.refit(self, Record.of(values, covariates))

    def outliers(self, values: Values, covariates: Covariates) -> Array:
        return each_site.find_outliers(self)

    def mended(self, outliers: Array, request: Request) -> "AdditiveMargins | None":
        return each_site.mended(self, outliers, request.name_sites)

    def status_after(self, screened: Array) -> Array:
        return np.where(usable(screened), self.status, screened).astype("int8")

    def with_coefficients(self, coefficients: ArrayLike) -> Self:
        return replace(self, coefficients=np.asarray(coefficients, float).reshape(self.coefficients.shape))

    # Some of its sites.

    @property
    def chunked_values(self) -> Chunked | None:
        return self.record.values if isinstance(self.record.values, Chunked) else None

    def with_values(self, values: Values) -> Self:
        return replace(self, record=replace(self.record, values=values))

    def take(self, sites: Array) -> Self:
        """Just those sites and their data, numbered from 0. They cannot move the surfaces, so they have no `sample`."""
        return replace(
            self,
            layout=replace(self.layout, sites=len(sites)),
            record=self.record.take(sites),
            coefficients=self.coefficients[self.layout.kept_with(sites)],
            errors=self.errors.take(sites),
            sample=np.zeros(0, int),
            unlike=self.unlike.take(sites),
            status=self.status[sites],
            site_maps={},
            neighbours=self.neighbours.take(sites) if self.neighbours else None,
        )

    def sites_behind(self, site: Array, covariates: Covariates) -> Array:
        return laws.renumbered(site, self._lenders(site, covariates))[0]

    def narrowed(self, refits: Sequence[Self], site: Array, covariates: Covariates) -> tuple[Sequence[Self], Array]:
        sites, site = laws.renumbered(site, self._lenders(site, covariates))
        own, kept = self.take(sites), self.layout.kept_with(sites)
        return [own, *(own.with_coefficients(refit.coefficients[kept]) for refit in refits)], site

    # The standard unit.

    @property
    def bias_left(self) -> float:
        """The part of `scale_bias` that the coefficients do not allow for."""
        return 0.0 if self.recipe.raises_scale else self.scale_bias

    def units(self) -> tuple[Floats, Floats]:
        """The offset and the factor that take the standard coefficients to `coefficients`."""
        offset, factor = self.layout.units(*self.standard_unit)
        offset[self.layout.intercepts[1]] += self.scale_bias - self.bias_left
        return offset, factor

    def standard(self) -> Floats:
        """The coefficients that maximise the penalised likelihood of the `problem`."""
        offset, factor = self.units()
        return (self.coefficients - offset) / factor

    def with_standard(self, coefficients: Floats) -> Self:
        offset, factor = self.units()
        return replace(self, coefficients=offset + factor * coefficients)

    def problem(self) -> Problem:
        return Problem(self.layout, self.record.observations(*self.standard_unit), self.record.covariates, self.floor)
