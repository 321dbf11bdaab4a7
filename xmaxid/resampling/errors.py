"""What the data leave open of a model, margins and dependence together. Every bound comes from here.

`Errors` takes it from the fit, and `BootstrapErrors` from the replicates that a model holds. Callers use `errors_of`,
and never ask which they have.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xmaxid.arrays import Array, Covariates, Floats
from xmaxid.dependence.estimation.fit import covariance_with_margins
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import warn
from xmaxid.labelled.layout import Frame
from xmaxid.margins.joint_law import DRAWS
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.model.evaluate import Question, by_blocks
from xmaxid.model.model import Model
from xmaxid.model.paired import paired_data
from xmaxid.resampling import replicates
from xmaxid.resampling.intervals import ROUNDING, DrawnSpread, Spread, fewest_draws
from xmaxid.resampling.margin_draws import JOINT_DRAWS, MarginDraws, ScoreSource, drawn_margins
from xmaxid.resampling.parameter_errors import Answer, ParameterErrors, lesser_modes, named
from xmaxid.resampling.simulated_records import fit_options
from xmaxid.resampling.site_errors import RefittedSiteErrors, SiteErrors
from xmaxid.scene.arguments import check_confidence

SiteAnswer = Callable[[SiteErrors, Question], Sequence[Array]]
Rows = dict[str, dict[str, Any]]

_ON_LOG_SCALE = ("alpha", "anisotropy_ratio")


def errors_of(model: Model) -> "Errors":
    return BootstrapErrors(model) if "bootstrap_status" in model.dataset else Errors(model)


def _site_block(
    answer: SiteAnswer, outputs: int, margins: Sequence[ParametricMargins], question: Question
) -> list[Array]:
    """Blank places are not asked. On a map of land they are many, and each would cost as much as a new place."""
    fitted, *refits = margins
    errors = RefittedSiteErrors(fitted, refits) if refits else SiteErrors(fitted)
    places = np.flatnonzero(np.broadcast_to(question.blank == 0, question.site.shape))
    results = []
    for part in answer(errors, question.take(places)) if places.size else np.zeros(outputs):
        results.append(np.full(np.broadcast_shapes((*np.shape(part)[:-1], 1), question.site.shape), np.nan))
        results[-1][..., places] = part
    return results


@dataclass(frozen=True)
class Errors:
    """The margins' own law, and the sandwich covariance of the dependence."""

    model: Model

    # Words.

    @property
    def source(self) -> str:
        """Where all bounds come from, unless that is the fit itself."""
        return ""

    def method(self, of_fit: str) -> str:
        """How an answer's bounds were found, given the words for those from the fit."""
        return of_fit

    @property
    def dependence_method(self) -> str:
        if (fit := self.model.dependence_fit) is None or not self.model.covariance[0]:
            return self.method("none: the parameters are known")
        words = ["sandwich", "allowing for the margins" if fit.allows_for_margins else "margins taken as known"]
        words += ["with the error of smoothing"] if self.model.settings.range_splines else []
        return self.method(", ".join(words))

    def facts(self) -> dict[str, str]:
        """Lines for the description of the model."""
        return {}

    def check(self, confidence: float, draws: int | None = None) -> None:
        """Refuse what is no confidence, and warn if bounds from so many `draws` cannot reach it."""
        check_confidence(confidence)
        if draws and (needed := fewest_draws(confidence)) > draws:
            warn(f"{draws} replicates give too narrow bounds for confidence={confidence}. Bootstrap at least {needed}.")

    # The margins, place by place.

    @property
    def site_draws(self) -> int:
        """How many draws `SiteErrors` gives."""
        return DRAWS

    def _refits(self) -> list[ParametricMargins]:
        return []

    def by_site(
        self, answer: SiteAnswer, question: Question, frame: Frame, outputs: int, **options: Any
    ) -> list[xr.Variable]:
        """The results of `answer(site_errors, question)` for each block of places. `options` are `by_blocks`'s."""
        margins = [self.model.parametric, *self._refits()]
        return by_blocks(partial(_site_block, answer, outputs), margins, question, frame, outputs, **options)

    # The dependence.

    def spread(self, answer: Answer, *, of_places: bool = False) -> Spread:
        """Of an answer that follows from the parameters of the dependence. It gives `bounds` and `p_values`.

        An answer `of_places` is for each place's own range, of which the choice of a surface leaves more open.
        """
        errors = ParameterErrors.of_fit(self.model)
        return (errors.of_places() if of_places else errors).spread(answer)

    def spread_with_margins(self, answer: Answer) -> Spread:
        """The same with finite deviations, which allow for the margins even where an older fit's covariance did not."""
        return self._with_margins.spread(answer)

    @cached_property
    def _with_margins(self) -> ParameterErrors:
        model, errors = self.model, ParameterErrors.of_fit(self.model)
        fit = model.dependence_fit
        if fit is None or not errors.names or fit.allows_for_margins or not model.margins.has_error():
            return errors
        covariance = covariance_with_margins(paired_data(model)[1], model.parameters, **fit_options(model))
        return replace(errors, covariance=covariance)

    def of_parameters(self, rows: Rows, confidence: float) -> Rows:
        """The standard error and the bounds of those of a table's `rows` for which they are known here."""
        if not self.model.has_dependence:
            return {}
        errors, found = ParameterErrors.of_fit(self.model), {}
        modes, deviances = lesser_modes(self.model)
        for name, value, variance in zip(errors.names, errors.fitted, np.diag(errors.covariance), strict=True):
            at_modes = np.array([named(self.model, mode)[name] for mode in modes])
            rivals = value * np.log(at_modes / value) if name in _ON_LOG_SCALE else at_modes - value
            spread = Spread(np.zeros(()), np.sqrt([variance]), errors.degrees, rivals, deviances)
            reach = np.array(spread.bounds(confidence)[1:])
            with np.errstate(over="ignore"):
                ends = value * np.exp(reach / value) if name in _ON_LOG_SCALE else value + reach
            lower, upper = ends if name == "anisotropy_angle" else np.clip(ends, *self.model.bounds(name))
            found[name] = {"standard_error": np.sqrt(variance), "lower": lower, "upper": upper}
        return {name: row for name, row in found.items() if name in rows}

    # Margins and dependence together, for answers that simulate.

    def draws(
        self,
        site: Array,
        covariates: Covariates,
        simulator: ScoreSource,
        ranges: Floats,
        progress: bool | None,
        *,
        few: bool = False,
    ) -> tuple[MarginDraws, ParameterErrors]:
        """Draws of the margins at `site` [1, place], and the errors of the dependence that go with them, draw by draw.

        The `simulator` makes records at those places with `ranges`. `few` asks for less, where each draw is costly.
        """
        dependence = ParameterErrors.of_fit(self.model)
        if not self.model.has_distribution:
            return MarginDraws(self.model.margins, [], site, JOINT_DRAWS, are_refits=False), dependence
        margins = drawn_margins(self.model, site, covariates, simulator, ranges, progress)
        drawn = margins.drawn[::3] if few else margins.drawn  # A third of the refits still gives 95% bounds.
        return margins._replace(drawn=drawn, count=len(drawn)), dependence

    def by_replicate(self, name: str, drawn: xr.Variable) -> dict[str, xr.Variable]:
        """The variable that keeps an answer under each of the `draws`, if users know those as replicates."""
        return {}


class BootstrapErrors(Errors):
    """The replicates of a bootstrap, less their bias."""

    @property
    def site_draws(self) -> int:
        return len(replicates.converged(self.model))

    @property
    def source(self) -> str:
        return f"{self.site_draws} bootstrap replicates"

    def method(self, of_fit: str) -> str:
        return f"parametric bootstrap, {self.site_draws} replicates"

    def facts(self) -> dict[str, str]:
        text = f"{self.site_draws} of {self.model.dataset.sizes['replicate']} replicates give the bounds"
        if "method" in (notes := self.model.settings.bootstrap or {}):
            text += f" ({notes['method']}; the simulation is {notes['simulation']})"
        return {"Bootstrap": text}

    def check(self, confidence: float, draws: int | None = None) -> None:
        check_confidence(confidence)
        if confidence > 0.95:  # Up to that, the bootstrap itself has warned.
            super().check(confidence, self.site_draws)

    def _refits(self) -> list[ParametricMargins]:
        return replicates.refitted_margins(self.model, unbiased=True)

    @cached_property
    def _parameters(self) -> list[Parameters]:
        return replicates.refitted_parameters(self.model, unbiased=True)

    def spread(self, answer: Answer, *, of_places: bool = False) -> Spread:
        refits = self._parameters
        if of_places and (doubt := self.model.settings.range_doubt):  # Replicates keep the choice of a surface.
            shifts = doubt * ndtri((np.arange(len(refits)) + 0.5) / len(refits))
            refits = [
                replace(at, log_range=(at.log_range[0] + shift, *at.log_range[1:]))
                for at, shift in zip(refits, shifts, strict=True)
            ]
        drawn = np.array([answer(refit) for refit in refits])
        degrees = max(min(len(drawn), self.model.paired_records) - 1, 1)
        return DrawnSpread(answer(self.model.parameters), drawn, degrees)

    def spread_with_margins(self, answer: Answer) -> Spread:
        spread = self.spread(answer)
        return super().spread_with_margins(answer) if np.isinf(spread.rows).any() else spread

    def of_parameters(self, rows: Rows, confidence: float) -> Rows:
        drawn: dict[str, list[float]] = {name: [] for name in rows}
        tables = [named(self.model, refit) for refit in self._parameters] if self.model.has_dependence else []
        for refit in self._refits() if self.model.has_distribution else ():
            tables.append({row["name"]: row["estimate"] for row in refit.summary(confidence)})
        for table in tables:
            for name in table.keys() & rows.keys():
                drawn[name].append(table[name])
        found = super().of_parameters(rows, confidence)
        for name, row in rows.items():
            values = np.array(drawn[name], float)
            if name == "anisotropy_angle":  # An axis repeats every π.
                values = (values - row["estimate"] + np.pi / 2) % np.pi + row["estimate"] - np.pi / 2
            is_known = len(values) == self.site_draws and np.isfinite(values).all() and not name.endswith("[site]")
            if not is_known or np.ptp(values) <= ROUNDING * abs(values[0]):
                continue
            spread = DrawnSpread(row["estimate"], values, len(values) - 1)
            error, bounds = float(spread.standard_error), spread.bounds(confidence)
            # Replicates keep the fitted site effects, so they miss what other effects would do to a coefficient.
            if not (_has_site_effects(name, rows) and row.get("standard_error", 0) > 1.5 * error):
                found[name] = {"standard_error": error, "lower": float(bounds.lower), "upper": float(bounds.upper)}
        return found

    def draws(
        self,
        site: Array,
        covariates: Covariates,
        simulator: ScoreSource,
        ranges: Floats,
        progress: bool | None,
        *,
        few: bool = False,
    ) -> tuple[MarginDraws, ParameterErrors]:
        """The bias stays in, since the caller measures it on its own answer."""
        model, fitted = self.model, self.model.margins
        drawn: list[ParametricMargins] = []
        if model.has_distribution:
            refits = replicates.refitted_margins(model, unbiased=False)
            (fitted, *drawn), site = model.parametric.narrowed(refits, site, covariates)
        dependence = ParameterErrors.of_replicates(model, replicates.refitted_parameters(model, unbiased=False))
        return MarginDraws(fitted, drawn, site, self.site_draws, are_refits=True), dependence

    def by_replicate(self, name: str, drawn: xr.Variable) -> dict[str, xr.Variable]:
        return {f"bootstrap_{name}": drawn}


def _has_site_effects(name: str, rows: Rows) -> bool:
    predictors = [name.partition("[")[0], f"log_{name}", *["log_location"] * (name == "scale")]
    return any(f"{predictor}[site]" in rows for predictor in predictors)
