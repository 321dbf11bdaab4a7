"""The parametric bootstrap: draw a record like the data, then refit the margins and any dependence."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.estimation.fit import fit_dependence
from xmaxid.dependence.estimation.search import some_pairs
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.summaries import unit_range
from xmaxid.errors import InputError
from xmaxid.labelled.cf import described, flags
from xmaxid.model.days import DayModel
from xmaxid.model.format import fingerprint, seal
from xmaxid.model.margin_variables import on_sites
from xmaxid.model.model import Model, Replicate
from xmaxid.model.paired import pair_data
from xmaxid.parallel import map_tasks
from xmaxid.resampling.checkpoint import Checkpoint
from xmaxid.resampling.day_records import DayRecords
from xmaxid.resampling.drawing import announce, seeded
from xmaxid.resampling.intervals import fewest_draws
from xmaxid.resampling.simulated_records import RankedRecords, RecordSimulator, outcome, refit_options
from xmaxid.scene.arguments import TASK_BYTES, check_count, child_seed

# The years limit the information, so that fewer pairs widen the bounds only a little.
PAIR_YEARS_IF_AUTOMATIC = 100_000

Records = RecordSimulator | DayRecords | RankedRecords


def _replicate(seed: int, records: Records, start: Parameters | None, options: Mapping[str, Any]) -> tuple[Floats, str]:
    """The status, any parameters of the dependence, and the margins' coefficients in one row; and any error."""
    try:
        margins, data = records.draw(seed)
        if start is None or data is None:
            return np.append(outcome(margins), margins.coefficients), ""
        fit = fit_dependence(data, start.family, start=start, progress=False, **options)
    except Exception as error:  # One bad record must not end the run. It is counted and reported.
        size = records.margins.coefficients.size + (len(start.flat()) if start else 0)
        return np.append(Replicate.FAILED, np.full(size, np.nan)), f"{type(error).__name__}: {error}"
    values = np.array(fit.parameters.flat())
    # The record came from a smoothed surface, so it cannot show how far the true one may differ from that.
    noise = np.random.default_rng(seed).standard_normal(len(fit.penalty))
    values[len(values) - len(noise) :] += fit.smoothing_error @ noise
    return np.concatenate([[outcome(margins, fit)], values, margins.coefficients.ravel()]), ""


def _range_bias(data: PairData, estimate: Parameters, rows: Floats) -> float:
    """The median error of the replicates' log dependence range, at the 10-year level and the mean covariates."""
    observed = np.isfinite(data.scores)
    centre = [1, *(np.broadcast_to(column, observed.shape)[observed].mean() for column in data.columns.values())]
    drawn = map(estimate.with_flat, rows)
    with np.errstate(divide="ignore", invalid="ignore"):
        sizes = [np.log(unit_range(fit, 0.9, None)[0]) + np.dot(fit.log_range, centre) for fit in (estimate, *drawn)]
        bias = np.median(sizes[1:]) - sizes[0]
    return float(bias) if np.isfinite(bias) else 0.0


def report_outcomes(status: Array, errors: list[str]) -> list[str]:
    """What went wrong among the replicates, in words. With fewer than two usable ones there is no result."""
    counts = np.bincount(status, minlength=len(Replicate))
    first_error = next((f" The first error: {error}" for error in errors if error), "")
    lost = f"{counts[Replicate.NOT_CONVERGED]} did not converge and {counts[Replicate.FAILED]} failed"
    if counts[: Replicate.NOT_CONVERGED].sum() < min(2, len(status)):
        raise InputError(
            f"Of {len(status)} replicates, {lost}, which leaves no result. Fit a simpler model.{first_error}"
        )
    if not counts[Replicate.NOT_CONVERGED :].any():  # One that ended on a bound is as good as any.
        return []
    return [f"Of {len(status)} replicates, {lost} (they are left out).{first_error}"]


def _doubts(refitted: Floats, fitted: Floats) -> list[str]:
    """Of the usable replicates, from their coefficients, one row each."""
    doubts = []
    if len(refitted) < fewest_draws(0.95):
        doubts.append(
            f"{len(refitted)} replicates are too few for 95% bounds, which will be too narrow. Use 100 or more."
        )
    if (lost := np.isnan(refitted) & np.isfinite(fitted).ravel()).any():
        doubts.append(
            f"In {lost.any(axis=1).sum()} replicates some sites could not be refitted ({lost.mean():.2%} of all "
            "refits of a site). There they keep the model's own margins, which narrows their bounds a little."
        )
    return doubts


def status_variable(status: Array) -> xr.Variable:
    meanings = {int(end): end.name.lower() for end in Replicate}
    return xr.Variable("replicate", status, flags("how each replicate ended", meanings))


def _records(model: Model) -> Records:
    if days := DayModel.of(model):
        return DayRecords.of(days)
    if not model.has_dependence:
        return RankedRecords.of(model)
    data, method = pair_data(model), "simulated records, each refitted"
    if model.settings.dependence_choices is not None:
        every, data = len(data.pairs), some_pairs(data, PAIR_YEARS_IF_AUTOMATIC)
        method += f" with the chosen options and smoothness, on {len(data.pairs)} of {every} pairs"
    records = RecordSimulator.of(model, data, model.parameters)
    return replace(records, notes={**records.notes, "method": method})


def _run(shared: tuple[Any, ...], n: int, done: Checkpoint, progress: bool | None) -> tuple[Floats, list[str]]:
    """The row of each replicate, and their errors. It runs those that are not yet `done`."""
    missing = [index for index in range(n) if index not in done.rows]
    seeds = [child_seed(done.seed, index) for index in missing]

    def keep(position: int, result: tuple[Floats, str]) -> None:
        done.add(missing[position], result[0])

    try:
        results = map_tasks(
            _replicate, seeds, *shared, label="Bootstrap", unit="replicates", progress=progress, on_result=keep
        )
    finally:
        done.save()
    return np.array([done.rows[index] for index in range(n)]), [error for _, error in results]


def _dependence_variables(model: Model, records: Records, rows: Floats, usable: Array) -> dict[str, xr.Variable]:
    scalars, slopes, log_range = np.split(rows, [len(SCALARS), -len(model.parameters.log_range)], axis=1)
    variables = {f"bootstrap_{name}": xr.Variable("replicate", scalars[:, at]) for at, name in enumerate(SCALARS)}
    if slopes.size:
        variables["bootstrap_nugget_slope"] = xr.Variable(("replicate", "nugget_term"), slopes)
    linear, splines = np.split(log_range, [model.dataset.sizes["range_term"]], axis=1)
    variables["bootstrap_log_range"] = xr.Variable(("replicate", "range_term"), linear)
    if splines.size:
        variables["bootstrap_range_spline"] = xr.Variable(("replicate", "bootstrap_spline_column"), splines)
    # Days hold so many more storms than yearly maxima that the bias of their range is slight.
    bias = _range_bias(records.data, model.parameters, rows[usable]) if isinstance(records, RecordSimulator) else 0.0
    variables["bootstrap_range_bias"] = described((), bias, "median error of the log dependence range")
    return variables


def bootstrap(
    model: Model, n: int, seed: Any, checkpoint: str | os.PathLike[str] | None, progress: bool | None
) -> xr.Dataset:
    """The sealed model with `n` replicates in place of any earlier ones."""
    fitted = model.margins.coefficients
    n = check_count(n, least=2, bytes_each=TASK_BYTES + 32 * fitted.size)
    records, whole = _records(model), days.storms if (days := DayModel.of(model)) else model
    shared = (records, whole.parameters, refit_options(whole)) if whole.has_dependence else (records, None, {})
    done = Checkpoint(checkpoint, fingerprint(model.settings), seed)
    rows, errors = _run(shared, n, done, progress)

    status = rows[:, 0].astype("int8")
    of_dependence, coefficients = np.split(rows[:, 1:], [rows.shape[1] - 1 - fitted.size], axis=1)
    usable = status <= Replicate.AT_BOUND
    warnings = report_outcomes(status, errors) + _doubts(coefficients[usable], fitted)
    variables, dims = {"bootstrap_status": status_variable(status)}, None
    if whole.has_dependence:
        variables |= _dependence_variables(whole, records, of_dependence, usable)
    if model.has_distribution:
        dims = ["replicate", *(["site"] * (fitted.ndim - 1)), "bootstrap_coefficient"]
        variables["bootstrap_margins"] = on_sites(dims, coefficients.reshape(n, *fitted.shape), model.frame)

    labels = xr.Variable("replicate", np.arange(n), {"long_name": "number of the replicate"})
    dataset = model.dataset.drop_dims("replicate", errors="ignore").assign(variables).assign_coords(replicate=labels)
    notes, said = seeded(records.notes, done.seed), announce(records.notes, warnings)
    settings = replace(model.settings, bootstrap=notes, bootstrap_warnings=said, bootstrap_margin_dims=dims)
    return seal(dataset, settings, f"bootstrap{'' if whole.has_dependence else ' of the margins'}, {n} replicates")
