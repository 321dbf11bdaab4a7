"""Does a model hold on unseen data? Refit it without each fold of years, or each site, and judge what was left out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaincinv

from xmaxid import limits
from xmaxid.arrays import Array, Estimate, Floats, at_sites
from xmaxid.assessment.day_checks import CHECKS, day_checks
from xmaxid.dependence.estimation.cross_validation import left_out_log_scores
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.likelihood import PairData, log_likelihood
from xmaxid.errors import Argument, InputError, held_warnings, listing, warn
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.margins import Fitted, fit_prepared_margins, prepare_maxima
from xmaxid.labelled.cf import describe, described
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.margins.screening import usable
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model, clip_scores
from xmaxid.model.paired import pair_data, paired_data
from xmaxid.parallel import map_tasks, thread_count
from xmaxid.products.forecast import answers
from xmaxid.progress import progress_bar
from xmaxid.resampling.simulated_records import fit_options
from xmaxid.scene.arguments import check_count, periods
from xmaxid.scene.places import fitted_places

_LOSS_PERIOD = 100  # The level that users ask for most.
_TOLERANCE = 1e-3  # Of the search for a predictive answer. It leaves a ten-thousandth of a standard deviation.
# The folds of so many values are fitted side by side, since half of each fit runs on one thread. A smaller fit is
# mostly Python, which threads cannot share, and a larger one uses all the threads itself.
_SIDE_BY_SIDE = range(50_000, 2_000_000)


@dataclass(frozen=True)
class _Judged:
    """Of one fold: counts by record of values that were `answered` and, by period too, that `passed`; and sums."""

    answered: Array
    passed: Array
    impossible: int
    loss: float
    log_likelihood: float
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
    unseen, parts = [fold == index for index in range(folds)], list[_Judged]()
    is_side_by_side = model.dataset["maxima"].size in _SIDE_BY_SIDE and not model.is_lazy
    # A last fold that would leave all the other threads idle is fitted by itself, and so shares its work among them.
    together = folds - (folds % thread_count() == 1) if is_side_by_side else 1
    with progress_bar("Refitting without each fold", folds, progress) as advance:
        for start in range(0, folds, together):
            some, shared = unseen[start : start + together], (model, options, asked.values, predictive)
            parts += map_tasks(_refit_and_judge, some, *shared, progress=False, on_result=lambda *_: advance(1))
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
        total = sum(part.log_likelihood for part in parts)
        variables["log_likelihood"] = described((), total, "pairwise copula log-likelihood of the unseen years")
    if days := DayModel.of(model):
        variables |= {name: own for name, own in day_checks(days).items() if set(own.dims) <= set(CHECKS["window"])}
    result = model.finish(variables, {"period": asked["period"].variable}, "check on unseen years")
    if failed := sum(not part.converged for part in parts):
        result.attrs["warnings"] = f"{failed} of the {folds} refits did not converge, so the check is doubtful."
        warn(result.attrs["warnings"])
    return result.assign_attrs(answers(predictive), folds=folds)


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


def _refit_and_judge(unseen: Array, model: Model, options: MarginOptions, period: Floats, predictive: bool) -> _Judged:
    refit = _refit(model, options, unseen)
    margins, sites = refit.margins, np.flatnonzero(usable(refit.status))
    assert isinstance(margins, ParametricMargins)
    every = model.tail.orient(model.frame.matrix(model.dataset["maxima"].variable))[:, sites]
    covariates = at_sites(model.covariates(margins.names), sites)
    values, covariates = every[unseen], {name: m[unseen] if len(m) > 1 else m for name, m in covariates.items()}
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
    total, converged = _unseen_pairs(model, refit, unseen) if model.has_dependence else (np.nan, True)
    answered, passed = np.isfinite(excess).sum(axis=1), passes.sum(axis=2)
    return _Judged(answered, passed, int((survival == 0).sum()), loss, total, converged and margins.converged)


def _unseen_pairs(model: Model, refit: Fitted, unseen: Array) -> tuple[float, bool]:
    """The log-likelihood of the unseen years, under the same dependence model refitted to the others."""
    sites, data = paired_data(model)
    covariates = at_sites(model.covariates(refit.margins.names), sites)
    values = np.where(usable(refit.status[sites]), model.record[:, sites], np.nan)
    scores = clip_scores(model.recording.take(sites).scores(refit.margins, values, covariates, sites[None]))

    def of_records(kept: Array) -> PairData:
        return replace(data, scores=np.where(kept[:, None], scores, np.nan))

    start = model.parameters
    fit = fit_dependence(of_records(~unseen), start.family, start=start, progress=False, **fit_options(model))
    return float(log_likelihood(of_records(unseen), fit.parameters)), fit.converged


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
