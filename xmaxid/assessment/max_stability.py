"""Does dependence weaken as events grow rarer? Extremal-t against max-id, by the likelihood ratio."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.dependence.estimation.fit import DependenceFit, fit_dependence
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.range_model import LinearRange
from xmaxid.errors import warn
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model, Replicate
from xmaxid.model.pair_choice import fitted_pairs, select_pairs
from xmaxid.parallel import map_tasks
from xmaxid.resampling.bootstrap import report_outcomes, status_variable
from xmaxid.resampling.drawing import seeded
from xmaxid.resampling.simulated_records import Records, fit_options, outcome
from xmaxid.scene.arguments import check_count, check_seed, child_seed


def _fit_both(
    data: PairData, family: str, options: Mapping[str, Any], progress: bool | None
) -> tuple[DependenceFit, DependenceFit, float]:
    """The null, the alternative, and twice the gain. An alternative that ends lower starts again from the null."""
    null = fit_dependence(data, "extremal-t", progress=progress, **options)
    wider = fit_dependence(data, family, progress=progress, **options)
    if wider.log_likelihood < null.log_likelihood or not wider.converged:
        again = fit_dependence(
            data, family, start=replace(null.parameters, family=family), progress=progress, **options
        )
        wider = max(wider, again, key=lambda fit: fit.log_likelihood + 0.01 * fit.converged)
    return null, wider, max(2 * (wider.log_likelihood - null.log_likelihood), 0.0)


def _replicate(seed: int, records: Records, family: str, options: Mapping[str, Any]) -> tuple[Replicate, float, str]:
    try:
        margins, data = records.draw(seed)
        null, wider, statistic = _fit_both(data, family, options, False)
    except Exception as error:  # One bad record must not end the run. It is counted and reported.
        return Replicate.FAILED, np.nan, f"{type(error).__name__}: {error}"
    status = outcome(margins, null, wider)
    # Under the null, beta belongs on its bound.
    return Replicate.OK if status == Replicate.AT_BOUND else status, statistic, ""


def test_max_stability(model: Model, n: int, seed: Any, progress: bool | None) -> xr.Dataset:
    n, seed, family = check_count(n), check_seed(seed), "maxid"
    if model.has_dependence:
        data, options = model.pair_data(), fit_options(model)
        options["fixed"] = {
            name: value for name, value in options["fixed"].items() if name not in ("alpha", "beta", "nu")
        }
        options["free"] = tuple(name for name in options["free"] if name not in ("alpha", "beta", "nu"))
        family = "simple-maxid" if model.parameters.family == "simple-maxid" else family
    else:
        data, options = model.pair_data(LinearRange("1"), fitted_pairs(model, select_pairs(model, "auto", None))[0]), {}
    null, wider, statistic = _fit_both(data, family, options, progress)
    records = Records.of(model, data, null.parameters)
    seeds = [child_seed(seed, index) for index in range(n)]
    ends, statistics, errors = zip(
        *map_tasks(_replicate, seeds, records, family, options, label="Testing", progress=progress), strict=True
    )
    status = np.array(ends, "int8")
    doubts = report_outcomes(status, list(errors))
    if not (null.converged and wider.converged):
        doubts.append("A fit to the data did not converge, so the test statistic is doubtful.")
    for doubt in doubts:
        warn(doubt)
    kept = np.array(statistics)[status == Replicate.OK]
    variables = {
        "statistic": xr.Variable(
            (), statistic, describe(f"twice the log-likelihood that {family} gains over extremal-t")
        ),
        "p_value": xr.Variable(
            (), (1 + np.sum(kept >= statistic)) / (1 + len(kept)), describe("p-value of max-stability")
        ),
        "null_statistic": xr.Variable(
            "replicate", np.array(statistics), describe("the statistic of each max-stable record")
        ),
        "status": status_variable(status),
    }
    result = model.finish(variables, {}, "test of max-stability").assign_attrs(seeded(records.notes, seed))
    said = [*filter(None, [records.notes.get("warnings")]), *doubts]
    return result.assign_attrs(warnings="\n".join(said)) if said else result
