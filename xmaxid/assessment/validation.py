"""Does a model hold on unseen data? Refit it without each fold of years, or each site, and judge what was left out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from xmaxid import limits
from xmaxid.arrays import Array, Covariates, Estimate, Floats, at_records, at_sites
from xmaxid.assessment.day_checks import CHECKS, day_checks
from xmaxid.dependence.estimation.cross_validation import left_out_log_scores
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.likelihood import PairData, log_likelihood
from xmaxid.dependence.parameters import Parameters
from xmaxid.errors import Argument, InputError, held_warnings, listing, warn
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import Fitted, fit_prepared_margins, prepare_maxima
from xmaxid.labelled.cf import describe, described
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.margins.screening import usable
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model, clip_scores
from xmaxid.model.paired import pair_data, paired_data
from xmaxid.parallel import map_here, map_tasks, thread_count
from xmaxid.products.forecast import answers
from xmaxid.progress import progress_bar
from xmaxid.resampling.simulated_records import fit_options
from xmaxid.scene.arguments import check_count, periods
from xmaxid.scene.places import fitted_places

_LOSS_PERIOD = 100  # The level that users ask for most.
_TOLERANCE = 1e-3  # Of the search for a predictive answer. It leaves a ten-thousandth of a standard deviation.
# The margins of so many values are refitted side by side, since half of each fit runs on one thread. A smaller fit is
# mostly Python, which threads cannot share, and a larger one uses all the threads itself.
_SIDE_BY_SIDE = range(10_000, 2_000_000)
_VALUES_A_TASK = 80_000  # Of the sites that are judged together. It changes only the speed.


class _Counts(NamedTuple):
    """Counts by unseen record of values that were `answered` and, by period too, that `passed`; and two sums."""

    answered: Array
    passed: Array
    impossible: int
    loss: float


@dataclass(frozen=True)
class _Fold:
    """What the margins without the `unseen` records gave. `scores` are of the paired sites, in all the records."""

    unseen: Array
    counts: _Counts
    scores: Floats
    converged: bool


def validate(model: Model, period: Any, folds: Any, predictive: bool, progress: bool | None) -> xr.Dataset:
    asked, years = periods(np.atleast_1d(period)), model.frame.matrix(model.dataset["year"].variable)[:, 0]
    limits.check_sizes({"period": asked.size, **model.frame.rows, **model.frame.columns}, bytes_each=8)
    folds, options = check_count(folds, "folds", least=2), _options(model)
    if folds > len(model.years_with_data):
        raise InputError(
            Argument("folds", folds), f" is more than the {len(model.years_with_data)} years that have data."
        )
    fold = np.unique(years, return_inverse=True)[1] % folds
    unseen = [fold == index for index in range(folds)]
    paired, data = paired_data(model) if model.has_dependence else (np.zeros(0, int), None)
    size = math.inf if model.is_lazy else model.dataset["maxima"].size
    with progress_bar("Refitting without each fold", folds * (1 + model.has_dependence), progress) as advance:
        shared = model, options, asked.values, predictive, paired
        refits = _each_fold(_refit_and_judge, unseen, shared, _SIDE_BY_SIDE.start <= size < _SIDE_BY_SIDE.stop, advance)
        pairs = []
        if data is not None:
            shared_by_pairs = data, model.parameters, fit_options(model)
            pairs = _each_fold(_unseen_pairs, refits, shared_by_pairs, size < _SIDE_BY_SIDE.stop, advance)
    parts, converged = [refit.counts for refit in refits], np.array([refit.converged for refit in refits])
    answered, passed = np.concatenate([part.answered for part in parts]), np.hstack([part.passed for part in parts])
    if not (count := answered.sum()):
        raise InputError("No left-out value lies at a site that the other years could fit. Use more folds.")
    ratio, lower, upper = passed_ratio(passed, answered, asked.values)
    impossible, loss = (100 * sum(getattr(part, name) for part in parts) / count for name in ("impossible", "loss"))
    of_loss = "quantile loss of the 100-year level, over each site's standard deviation"
    variables = {
        "passed": described("period", ratio, "how often unseen years passed the level, over how often they should"),
        "lower": described("period", lower, "lower 95% bound of that ratio"),
        "upper": described("period", upper, "upper 95% bound of that ratio"),
        "impossible": described((), impossible, "unseen values beyond the fitted endpoint", "percent"),
        "loss": described((), loss, of_loss, "percent"),
        "answered": described((), 100 * count / int(model.dataset["maxima"].count()), "values judged", "percent"),
    }
    if model.has_dependence:
        total = sum(value for value, _ in pairs)
        converged &= [has_converged for _, has_converged in pairs]
        variables["log_likelihood"] = described((), total, "pairwise copula log-likelihood of the unseen years")
    if days := DayModel.of(model):
        variables |= {name: own for name, own in day_checks(days).items() if set(own.dims) <= set(CHECKS["window"])}
    result = model.finish(variables, {"period": asked["period"].variable}, "check on unseen years")
    if failed := int((~converged).sum()):
        result.attrs["warnings"] = f"{failed} of the {folds} refits did not converge, so the check is doubtful."
        warn(result.attrs["warnings"])
    return result.assign_attrs(answers(predictive), folds=folds)


def _each_fold(
    function: Callable[..., Any],
    folds: Sequence[Any],
    shared: tuple[Any, ...],
    side_by_side: bool,
    advance: Callable[[int], object],
) -> list[Any]:
    """A last fold that would leave all the other threads idle goes by itself, and so shares its work among them."""
    together = len(folds) - (len(folds) % thread_count() == 1) if side_by_side else 1
    results = []
    for start in range(0, len(folds), together):
        some = folds[start : start + together]
        results += map_tasks(function, some, *shared, progress=False, on_result=lambda *_: advance(1))
    return results


def _options(model: Model) -> MarginOptions:
    """The options of the fit, so that each refit makes its own choices."""
    _ = model.parametric  # It refuses margins that give no levels.
    return replace(MarginOptions(**model.settings.margin_options or {}), minima=model.settings.minima)


def _refit(model: Model, options: MarginOptions, unseen: Array) -> Fitted:
    maxima, rows = model.dataset["maxima"], model.frame.rows
    seen = maxima.copy(data=maxima.where(xr.Variable(tuple(rows), ~unseen.reshape(tuple(rows.values())))).data)
    if "margin_share" in model.dataset:
        seen = seen.assign_coords(coverage=model.dataset["margin_share"].variable)
    else:  # Each value is that of one whole year, also where the fit took only every fifth.
        seen = seen.assign_coords(coverage=xr.ones_like(maxima["year"].variable, float))
    with held_warnings():  # The whole fit has told what there is to tell of the data.
        try:
            prepared = prepare_maxima(seen, options, None, None, model.layout.member, False)
            return fit_prepared_margins(prepared, False, is_kept=False)
        except InputError as error:
            lead = "The years that are left without one fold cannot be fitted. Raise "
            raise InputError(lead, Argument("folds"), ", which leaves more. The refit said: ", error.message) from None


def _refit_and_judge(
    unseen: Array, model: Model, options: MarginOptions, period: Floats, predictive: bool, paired: Array
) -> _Fold:
    refit = _refit(model, options, unseen)
    margins, has_fit = refit.margins, usable(refit.status)
    maxima = model.tail.orient(model.frame.matrix(model.dataset["maxima"].variable))
    covariates, sites = model.covariates(margins.names), np.flatnonzero(has_fit)
    tasks = np.array_split(sites, min(math.ceil(len(maxima) * len(sites) / _VALUES_A_TASK), len(sites)))
    pieces = map_here(_judge, tasks, unseen, model, refit, maxima, covariates, period, predictive)
    counts = _Counts(*(np.sum(parts, axis=0) for parts in zip(*pieces, strict=True)))
    scores = np.zeros((len(unseen), 0))
    if paired.size:
        values = np.where(has_fit[paired], model.record[:, paired], np.nan)
        scores = model.recording.take(paired).scores(margins, values, at_sites(covariates, paired), paired[None])
    return _Fold(unseen, counts, clip_scores(scores), bool(margins.converged))


def _judge(
    sites: Array,
    unseen: Array,
    model: Model,
    refit: Fitted,
    maxima: Floats,
    covariates: Covariates,
    period: Floats,
    predictive: bool,
) -> _Counts:
    margins, every = refit.margins, maxima[:, sites]
    assert isinstance(margins, ParametricMargins)
    values, covariates = every[unseen], at_records(at_sites(covariates, sites), unseen)
    chances = 1 / np.append(period, _LOSS_PERIOD)[:, None, None]
    if (shares := model.recording.take(sites).shares) is not None:  # Part of a year passes a lower level equally often.
        chances = 1 - (1 - chances) ** (1 / shares[unseen])
    if predictive:
        law = margins.joint_law([covariates], sites[None]).predictive()
        law = replace(law, tolerance=_TOLERANCE)
        level, survival = law.level(chances[-1]), law.survival(values)
    else:
        fitted = margins.at(covariates, sites[None])
        level, survival = fitted.return_level(1 / chances[-1]), fitted.survival(values)
    lowest, highest = Model(model.dataset, replace(model.settings, never_negative=refit.never_negative)).limits
    excess = (values - level.clip(lowest, highest)) / np.ma.masked_invalid(every).std(axis=0).filled(np.nan)
    loss = np.nansum(excess * (1 - 1 / _LOSS_PERIOD - (excess < 0)))
    # A value passes a level if it is rarer, which spares the search for each level. No level is outside the limits.
    passes = np.isfinite(excess) & ((survival < chances[:-1]) & (values > lowest) | (values > highest))
    return _Counts(np.isfinite(excess).sum(axis=1), passes.sum(axis=2), int((survival == 0).sum()), loss)


def _unseen_pairs(fold: _Fold, data: PairData, start: Parameters, options: dict[str, Any]) -> tuple[float, bool]:
    """The log-likelihood of the unseen years, under the same dependence model refitted to the others."""

    def of_records(kept: Array) -> PairData:
        return replace(data, scores=np.where(kept[:, None], fold.scores, np.nan))

    fit = fit_dependence(of_records(~fold.unseen), start.family, start=start, progress=False, **options)
    return float(log_likelihood(of_records(fold.unseen), fit.parameters)), fit.converged


def passed_ratio(passed: Array, answered: Array, period: Floats) -> Estimate[Floats]:
    """Observed over expected counts, with Poisson bounds for counts that come in clusters, as a year's do.

    The size of a cluster is the variance of the yearly counts over their mean. A level that was never passed takes
    that of the rarest level that was.
    """
    total, expected = passed.sum(axis=1), answered.sum() / period
    residuals = passed - np.outer(total, answered / answered.sum())
    cluster = np.maximum(np.square(residuals).sum(axis=1) / np.maximum(total, 1), 1)
    cluster[total == 0] = cluster[np.argmax(np.where(total > 0, period, 0))]
    lower = np.where(total > 0, gammaincinv(np.maximum(total / cluster, 1e-9), 0.025), 0)
    upper = gammaincinv(total / cluster + 1, 0.975)
    return Estimate(total / expected, cluster * lower / expected, cluster * upper / expected)


def cross_validate(model: Model, progress: bool | None) -> xr.Dataset:
    """Refit the dependence without each site, and score that site."""
    data = pair_data(model.of_years("cross_validate"))
    paired = np.isin(np.arange(model.frame.shape[1]), [data.pairs.first, data.pairs.second])
    log_scores, converged = left_out_log_scores(data, model.parameters, progress=progress, **fit_options(model))
    if (failed := np.flatnonzero(paired & ~converged)).size:
        warn(f"The refit without {listing(model.labels(failed))} did not converge, so its score is doubtful.")
    log_scores = np.where(paired, log_scores, np.nan)
    variables = {
        "log_score": model.frame.variable(log_scores, describe("left-out log score (lower is better)")),
        "converged": model.frame.variable(converged & paired, {"long_name": "the refit without the site converged"}),
    }
    return model.finish(variables, fitted_places(model).coords, "cross-validation")
