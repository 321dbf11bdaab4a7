"""The parametric bootstrap: simulate the record, then refit the margins and the dependence."""

import os
from collections.abc import Callable, Mapping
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
from xmaxid.model.format import fingerprint, seal
from xmaxid.model.margin_variables import on_sites
from xmaxid.model.model import Model, Replicate
from xmaxid.model.settings import Settings
from xmaxid.parallel import map_tasks
from xmaxid.resampling.checkpoint import Checkpoint
from xmaxid.resampling.drawing import seeded
from xmaxid.resampling.simulated_records import RecordSimulator, fit_options, outcome
from xmaxid.scene.arguments import TASK_BYTES, check_count, child_seed

_ENOUGH = 39  # The fewest replicates whose extremes are 95% bounds.
# The years limit the information, so that fewer pairs widen the bounds only a little.
PAIR_YEARS_IF_AUTOMATIC = 100_000


def _replicate(
    seed: int, records: RecordSimulator, start: Parameters, options: Mapping[str, Any]
) -> tuple[Floats, str]:
    """The status, the scalars, the log range and the margins' coefficients in one row; and any error."""
    try:
        margins, data = records.draw(seed)
        fit = fit_dependence(data, start.family, start=start, progress=False, **options)
    except Exception as error:  # One bad record must not end the run. It is counted and reported.
        size = len(SCALARS) + len(start.log_range) + records.margins.coefficients.size
        return np.array([Replicate.FAILED, *np.full(size, np.nan)]), f"{type(error).__name__}: {error}"
    scalars = [getattr(fit.parameters, name) for name in SCALARS]
    coefficients, log_range = margins.coefficients.ravel(), np.array(fit.parameters.log_range)
    # The record came from a smoothed surface, so it cannot show how far the true one may differ from that.
    noise = np.random.default_rng(seed).standard_normal(len(fit.penalty))
    log_range[len(log_range) - len(noise) :] += fit.smoothing_error @ noise
    return np.concatenate([[outcome(margins, fit)], scalars, log_range, coefficients]), ""


def _range_bias(data: PairData, estimate: Parameters, scalars: Floats, log_range: Floats) -> float:
    """The median error of the replicates' log dependence range, at the 10-year level and the mean covariates."""
    observed = np.isfinite(data.scores)
    centre = [1, *(np.broadcast_to(column, observed.shape)[observed].mean() for column in data.columns.values())]
    drawn = (
        Parameters(estimate.family, tuple(coefficients), **dict(zip(SCALARS, row, strict=True)))
        for row, coefficients in zip(scalars, log_range.tolist(), strict=True)
    )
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
    if counts[Replicate.OK] == len(status):
        return []
    return [
        f"Of {len(status)} replicates, {counts[Replicate.AT_BOUND]} ended with a parameter on its bound (they are "
        f"kept); {lost} (they are left out).{first_error}"
    ]


def _too_few(status: Array) -> list[str]:
    if (kept := int((status <= Replicate.AT_BOUND).sum())) >= _ENOUGH:
        return []
    return [f"{kept} replicates are too few for 95% bounds, which will be too narrow. Use 100 or more."]


def unrefitted_sites(refitted: Floats, fitted: Floats) -> list[str]:
    """A warning if the replicates' coefficients, one row each, lack some that the fit has."""
    if not (lost := np.isnan(refitted) & np.isfinite(fitted).ravel()).any():
        return []
    return [
        f"In {lost.any(axis=1).sum()} replicates some sites could not be refitted ({lost.mean():.2%} of all "
        "refits of a site). There they keep the model's own margins, which narrows their bounds a little."
    ]


def status_variable(status: Array) -> xr.Variable:
    meanings = {int(end): end.name.lower() for end in Replicate}
    return xr.Variable("replicate", status, flags("how each replicate ended", meanings))


def run_replicates(
    replicate: Callable[..., tuple[Floats, str]],
    shared: tuple[Any, ...],
    n: int,
    done: Checkpoint,
    progress: bool | None,
) -> tuple[Array, Floats, list[str]]:
    """The status and the rest of each row of `replicate(seed, *shared)`, and warnings. It runs those not yet `done`."""
    missing = [index for index in range(n) if index not in done.rows]
    try:
        results = map_tasks(
            replicate, [child_seed(done.seed, index) for index in missing], *shared,
            label="Bootstrap", unit="replicates", progress=progress,
            on_result=lambda at, result: done.add(missing[at], result[0]),
        )  # fmt: skip
    finally:
        done.save()
    rows = np.array([done.rows[index] for index in range(n)])
    status = rows[:, 0].astype("int8")
    return status, rows[:, 1:], report_outcomes(status, [error for _, error in results]) + _too_few(status)


def with_replicates(
    model: Model,
    variables: Mapping[str, xr.Variable],
    status: Array,
    coefficients: Floats,
    settings: Settings,
    what: str,
) -> xr.Dataset:
    """The sealed model with these replicates in place of any earlier ones. `coefficients` are the margins', by row."""
    n, dims, variables = len(status), None, {**variables, "bootstrap_status": status_variable(status)}
    if model.has_distribution:
        shape = model.margins.coefficients.shape
        dims = ["replicate", *(["site"] * (len(shape) - 1)), "bootstrap_coefficient"]
        variables["bootstrap_margins"] = on_sites(dims, coefficients.reshape(n, *shape), model.frame)
    labels = xr.Variable("replicate", np.arange(n), {"long_name": "number of the replicate"})
    dataset = model.dataset.drop_dims("replicate", errors="ignore").assign(variables).assign_coords(replicate=labels)
    return seal(dataset, replace(settings, bootstrap_margin_dims=dims), f"{what}, {n} replicates")


def bootstrap(
    model: Model, n: int, seed: Any, checkpoint: str | os.PathLike[str] | None, progress: bool | None
) -> xr.Dataset:
    n = check_count(n, least=2, bytes_each=TASK_BYTES + 32 * model.margins.coefficients.size)
    parameters = model.parameters
    data, method = model.pair_data(), "simulated records, each refitted"
    if model.settings.dependence_choices is not None:
        data = some_pairs(data, PAIR_YEARS_IF_AUTOMATIC)
        method += f" with the chosen options and smoothness, on {len(data.pairs)} of {len(model.pairs)} pairs"
    records = RecordSimulator.of(model, data, parameters)
    done = Checkpoint(checkpoint, fingerprint(model.settings), seed)
    status, rows, warnings = run_replicates(_replicate, (records, parameters, fit_options(model)), n, done, progress)

    scalars, log_range, coefficients = np.split(rows, np.cumsum([len(SCALARS), len(parameters.log_range)]), 1)
    variables = {f"bootstrap_{name}": xr.Variable("replicate", scalars[:, at]) for at, name in enumerate(SCALARS)}
    linear, splines = np.split(log_range, [model.dataset.sizes["range_term"]], axis=1)
    variables["bootstrap_log_range"] = xr.Variable(("replicate", "range_term"), linear)
    if splines.size:
        variables["bootstrap_range_spline"] = xr.Variable(("replicate", "bootstrap_spline_column"), splines)
    usable = status <= Replicate.AT_BOUND
    bias = _range_bias(records.data, parameters, scalars[usable], log_range[usable])
    variables["bootstrap_range_bias"] = described((), bias, "median error of the log dependence range")
    if model.has_distribution:
        warnings += unrefitted_sites(coefficients[usable], records.margins.coefficients)
    said, notes = records.announce(warnings), seeded({**records.notes, "method": method}, done.seed)
    settings = replace(model.settings, bootstrap=notes, bootstrap_warnings=said)
    return with_replicates(model, variables, status, coefficients, settings, "bootstrap")
