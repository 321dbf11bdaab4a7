"""Log-normal margins: an engine's normal margins of the logarithm, which answer in the data's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xmaxid.arrays import Array, Covariates, Estimate, Floats
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import Form
from xmaxid.margins.joint_law import JointLaw, SharedRoot
from xmaxid.margins.normal import LogNormal, NegatedLogNormal, Normal
from xmaxid.margins.protocol import Kind, Margins, ParametricMargins, Request, State
from xmaxid.margins.screening import Status, usable
from xmaxid.parallel.chunked import Chunked, Values, by_site

_BY_SIGN = {family.sign: family for family in (LogNormal, NegatedLogNormal)}


def fit_kind(kind: Kind, values: Any, covariates: Covariates, request: Request, progress: bool | None) -> Margins:
    """`kind.fit`, for any distribution. The values of a log-normal must all lie on one side of zero."""
    if not request.family.of_logarithm:
        return kind.fit(values, covariates, request, progress)
    family = _BY_SIGN[int(np.sign(np.nanmax(by_site(np.fmax.reduce, values))))]
    logs = _logs(values, family)
    return LogMargins.of(kind.fit(logs, covariates, replace(request, family=Normal), progress), family, logs)


def restore_kind(
    kind: Kind, settings: Mapping[str, Any], arrays: Mapping[str, Array], values: Any, covariates: Covariates
) -> Margins:
    """`kind.restore`, for any distribution."""
    if (stored := settings.get("logarithm")) is None:
        return kind.restore(settings, arrays, values, covariates)
    family = _BY_SIGN[stored["sign"]]
    of_logs = kind.restore(settings, arrays, _logs(values, family), covariates)
    assert isinstance(of_logs, ParametricMargins)
    return LogMargins(of_logs, family, stored["sum"])


def _logs(values: Values, family: type[LogNormal]) -> Values:
    if isinstance(values, Chunked):
        return Chunked(values.array.map_blocks(family.to_fitted, dtype=float), values.observed)
    return family.to_fitted(values)


def _of_logs(name: str) -> Any:
    """An attribute or a method that is the same for the values as for their logarithms."""
    return property(lambda margins: getattr(margins.of_logs, name))


@dataclass(frozen=True, eq=False)
class LogMargins(ParametricMargins):
    """The predictors, the coefficients and their errors are all those of the logarithm."""

    of_logs: ParametricMargins
    family: type[LogNormal]
    sum_of_logs: float
    """Of the fitted values. The log-likelihood of the values is that of their logarithms less this."""

    kind = _of_logs("kind")
    coefficients = _of_logs("coefficients")
    converged = _of_logs("converged")
    choices = _of_logs("choices")
    warnings = _of_logs("warnings")
    formulas = _of_logs("formulas")
    names = _of_logs("names")
    interval_method = _of_logs("interval_method")
    note_on_checks = _of_logs("note_on_checks")
    values_a_task = _of_logs("values_a_task")
    answers_at = _of_logs("answers_at")
    mapped_sites = _of_logs("mapped_sites")
    known_span = _of_logs("known_span")
    doubts_of_highest = _of_logs("doubts_of_highest")
    status_after = _of_logs("status_after")
    site_coefficients = _of_logs("site_coefficients")
    coefficient_errors = _of_logs("coefficient_errors")
    sites_behind = _of_logs("sites_behind")
    chunked_values = _of_logs("chunked_values")  # They are logarithms, which `with_values` takes back as such.

    @classmethod
    def of(cls, of_logs: Margins, family: type[LogNormal], logs: Values) -> Self:
        assert isinstance(of_logs, ParametricMargins)
        has_fit = usable(of_logs.status_after(np.full(logs.shape[1], Status.OK)))
        return cls(of_logs, family, family.sign * float(by_site(np.nansum, logs, 0)[has_fit].sum()))

    @property
    def form(self) -> Form:
        return replace(self.of_logs.form, family=self.family)

    @property
    def aic(self) -> float:
        """In the data's units, so that it compares with that of another distribution."""
        return self.of_logs.aic + 2 * self.sum_of_logs

    def at(self, covariates: Covariates, site: Array) -> Distribution:
        normal = self.of_logs.at(covariates, site)
        return self.family(normal.location, normal.scale, normal.shape)

    def each_at(self, draws: Sequence[Self], covariates: Covariates, site: Array) -> list[Distribution]:
        normals = self.of_logs.each_at([own.of_logs for own in draws], covariates, site)
        return [self.family(normal.location, normal.scale, normal.shape) for normal in normals]

    def joint_law(self, climates: Sequence[Covariates], site: Array) -> JointLaw:
        return replace(self.of_logs.joint_law(climates, site), form=self.form)

    def return_level(
        self, period: ArrayLike, covariates: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        logs = self.of_logs.return_level(period, covariates, site, confidence, law)
        return Estimate(*map(self.family.from_fitted, logs))

    def return_period(
        self, values: ArrayLike, covariates: Covariates, site: Array, confidence: float, law: JointLaw | None = None
    ) -> Estimate[Floats]:
        return self.of_logs.return_period(self.family.to_fitted(values), covariates, site, confidence, law)

    def summary(self, confidence: float) -> list[dict[str, Any]]:
        return self.of_logs.summary(confidence)

    def shared_root(self, site: Array) -> SharedRoot | None:
        return self.of_logs.shared_root(site)

    def refit(self, values: Floats, covariates: Covariates) -> Self:
        logs = self.family.to_fitted(values)
        return self.of(self.of_logs.refit(logs, covariates), self.family, logs)

    def with_coefficients(self, coefficients: ArrayLike) -> Self:
        return replace(self, of_logs=self.of_logs.with_coefficients(coefficients))

    def with_values(self, values: Floats) -> Self:
        return replace(self, of_logs=self.of_logs.with_values(values))

    def narrowed(self, refits: Sequence[Self], site: Array, covariates: Covariates) -> tuple[Sequence[Self], Array]:
        narrowed, site = self.of_logs.narrowed([refit.of_logs for refit in refits], site, covariates)
        return [replace(self, of_logs=own) for own in narrowed], site

    def state(self) -> State:
        settings, arrays = self.of_logs.state()
        return settings | {"logarithm": {"sign": self.family.sign, "sum": self.sum_of_logs}}, arrays
