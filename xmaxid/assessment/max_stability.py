"""Does dependence weaken as events grow rarer? Extremal-t against max-id, by the likelihood ratio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.dependence.estimation.fit import DependenceFit, fit_dependence
from xmaxid.dependence.estimation.search import some_pairs
from xmaxid.dependence.families import FAMILIES, Family
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.range_model import LinearRange
from xmaxid.labelled.cf import described
from xmaxid.model.model import Model, Replicate
from xmaxid.model.paired import fitted_pairs, pair_data, select_pairs
from xmaxid.parallel import map_tasks
from xmaxid.resampling.bootstrap import PAIR_YEARS_IF_AUTOMATIC, report_outcomes, status_variable
from xmaxid.resampling.drawing import announce, seeded
from xmaxid.resampling.simulated_records import RecordSimulator, fit_options, outcome
from xmaxid.scene.arguments import TASK_BYTES, check_count, check_seed, child_seed

_TESTED = ("alpha", "beta", "nu")  # The two families decide which of these are free, whatever the model held.
_TIE = 0.01  # Log-likelihoods that differ by less are of one top, and the fit that converged is kept.


def _fit_both(
    data: PairData, families: tuple[str, str], options: Mapping[str, Any], progress: bool | None
) -> tuple[DependenceFit, DependenceFit, float]:
    """The null, the alternative, and twice the gain. An alternative that ends lower starts again from the null."""
    null, wider = (fit_dependence(data, family, progress=progress, **options) for family in families)
    if wider.log_likelihood < null.log_likelihood or not wider.converged:
        start = replace(null.parameters, family=families[1])
        again = fit_dependence(data, start.family, start=start, progress=progress, **options)
        wider = max(wider, again, key=lambda fit: fit.log_likelihood + _TIE * fit.converged)
    return null, wider, max(2 * (wider.log_likelihood - null.log_likelihood), 0.0)


def _replicate(
    seed: int, records: RecordSimulator, families: tuple[str, str], options: Mapping[str, Any]
) -> tuple[Replicate, float, str]:
    try:
        margins, data = records.draw(seed)
        null, wider, statistic = _fit_both(data, families, options, False)
    except Exception as error:  # One bad record must not end the run. It is counted and reported.
        return Replicate.FAILED, np.nan, f"{type(error).__name__}: {error}"
    status = outcome(margins, null, wider)
    # Under the null, beta belongs on its bound.
    return Replicate.OK if status == Replicate.AT_BOUND else status, statistic, ""


def test_max_stability(model: Model, n: int, seed: Any, progress: bool | None) -> xr.Dataset:
    n, seed, families = check_count(n, bytes_each=TASK_BYTES), check_seed(seed), Family.stability_test
    if model.has_dependence:
        data, options = pair_data(model), fit_options(model)
        options["fixed"] = {name: value for name, value in options["fixed"].items() if name not in _TESTED}
        options["free"] = tuple(name for name in options["free"] if name not in _TESTED)
        families = FAMILIES[model.parameters.family].stability_test
    else:
        pairs, _ = fitted_pairs(model, select_pairs(model, "auto", None))
        data, options = pair_data(model, LinearRange("1"), pairs), {}
    every = len(data.pairs)
    if not model.has_dependence or model.settings.dependence_choices is not None:
        # The data and the records have the same pairs, so the test keeps its size. The years limit its power.
        data = some_pairs(data, PAIR_YEARS_IF_AUTOMATIC)
    null, wider, statistic = _fit_both(data, families, options, progress)
    records = RecordSimulator.of(model, data, null.parameters)
    seeds = [child_seed(seed, index) for index in range(n)]
    found = map_tasks(_replicate, seeds, records, families, options, label="Testing", unit="records", progress=progress)
    ends, statistics, errors = zip(*found, strict=True)
    status = np.array(ends, "int8")
    warnings = report_outcomes(status, list(errors))
    if not (null.converged and wider.converged):
        warnings.append("A fit to the data did not converge, so the test statistic is doubtful.")
    said, kept = announce(records.notes, warnings), np.array(statistics)[status == Replicate.OK]
    p_value = (1 + np.sum(kept >= statistic)) / (1 + len(kept))
    gain = (
        f"twice the log-likelihood that {families[1]} gains over {families[0]}, on {len(data.pairs)} of {every} pairs"
    )
    variables = {
        "statistic": described((), statistic, gain),
        "p_value": described((), p_value, "p-value of max-stability"),
        "null_statistic": described("replicate", np.array(statistics), "the statistic of each max-stable record"),
        "status": status_variable(status),
    }
    result = model.finish(variables, {}, "test of max-stability").assign_attrs(seeded(records.notes, seed))
    return result.assign_attrs(warnings="\n".join(said)) if said else result
