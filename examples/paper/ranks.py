"""Table 3 and Figure 6: the ten models ranked by their left-out log score, on the data and on simulated records."""

import warnings
from functools import partial
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

import xmaxid
from paper import application
from paper.application import MODELS
from paper.counts import Counts
from paper.folder import Folder


def ranked(out: Folder, altitude: str) -> pd.DataFrame:
    """The models ranked three ways. Each model's left-out scores are saved as they end.

    `difference_error` is the standard error of the difference from the best log score, as if stations were independent.
    """
    models = {str(number): application.model(out, number, altitude) for number in MODELS}
    left_out = {
        name: out.dataset(f"{application.key(int(name), altitude)}_left_out", model.maxid.cross_validate)
        for name, model in models.items()
    }
    scores = pd.DataFrame({name: own["log_score"].to_series() for name, own in left_out.items()})
    refitted = pd.Series({name: own["converged"].values.all() for name, own in left_out.items()})
    table = xmaxid.compare(models).rename(columns={"rank": "clic_rank"})
    return table.assign(
        log_score=scores.sum(),
        converged=table["converged"] & refitted,
        likelihood_rank=table["log_likelihood"].rank(method="min", ascending=False).astype(int),
        log_score_rank=scores.sum().rank(method="min").astype(int),
        difference_error=scores.sub(scores[scores.sum().idxmin()], axis=0).std() * len(scores) ** 0.5,
    )


def simulated_score(best: xr.Dataset, altitude: str, index: int) -> dict[str, Any]:
    """One model's log score on one record of scores, drawn from `best` with the gaps of the data."""
    record, number = index // len(MODELS), MODELS[index % len(MODELS)]
    scores = best.maxid.simulate(seed=record, uniform=True).squeeze("sample", drop=True)
    margins = scores.where(best["uniform"].notnull()).maxid.fit_margins(margins="uniform")
    with warnings.catch_warnings(action="ignore", category=xmaxid.FitWarning):  # `converged` keeps what matters.
        fit = application.fit_model(margins, number, altitude)
        left_out = fit.maxid.cross_validate(progress=False)
    converged = bool(fit["converged"] and left_out["converged"].all())
    return {"record": record, "model": number, "log_score": left_out["log_score"].sum().item(), "converged": converged}


def draw(tally: pd.DataFrame, records: int, altitude: str) -> Figure:
    figure = Figure((13, 5), layout="constrained")
    panels = figure.subplots(2, 5, sharex=True, sharey=True)
    for ax, (number, own) in zip(panels.T.flat, tally.iterrows(), strict=True):
        ax.bar(own.index, 100 * own / records, color=colormaps["gray"](own.index / 11), edgecolor="black")
        kind = "s" if application.is_stationary(number) else "ns"
        ax.set(title=f"Model {number}: {application.family(number)}, {kind}", xticks=own.index, ylim=(0, 100))
    figure.supxlabel("Rank (1 is best); s is stationary, ns non-stationary")
    figure.supylabel("Share of the records (%)")
    figure.suptitle(f"Ranks on records simulated from Model 6, with {altitude} (n = {records})")
    return figure


def run(out: Folder, counts: Counts, altitude: str) -> None:
    out.table(f"table3_ranks_{altitude}", ranked(out, altitude))
    compute = partial(simulated_score, application.model(out, 6, altitude), altitude)
    scores = out.rows(f"ranks_{altitude}", counts.records * len(MODELS), compute)
    scores["rank"] = scores.groupby("record")["log_score"].rank(method="min").astype(int)
    tally = pd.crosstab(scores["model"], scores["rank"]).reindex(columns=MODELS, fill_value=0)
    out.table(f"simulated_scores_{altitude}", scores.set_index(["record", "model"]), show=False)
    out.table(f"simulated_ranks_{altitude}", tally)
    out.figure(f"figure06_ranks_{altitude}", draw(tally, counts.records, altitude))
    print(f"{scores['converged'].sum()} of {len(scores)} fits converged, with all their left-out refits.")
