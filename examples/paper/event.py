"""Figure 11: the return period of the 2019 maxima as a whole, in five climates, under Model 6."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from paper import application
from paper.application import CLIMATES
from paper.counts import Counts
from paper.folder import Folder

STATISTICS = {"max": "maximum", "min": "minimum", "mean": "mean"}
SION = 1661  # Its 10.0 °C of 2019 cannot be right. The paper keeps it among its 31 stations.


def assess(out: Folder, name: str, model: xr.Dataset, event: xr.DataArray, fields: int) -> dict[str, xr.Dataset]:
    compute = partial(model.maxid.event_return_period, event, year=CLIMATES, n=fields, seed=2019, predictive=False)
    return {each: out.dataset(f"{name}_{each}_{fields}", partial(compute, statistic=each)) for each in STATISTICS}


def tabulate(results: dict[str, xr.Dataset]) -> pd.DataFrame:
    columns = ["observed", "sites", "return_period", "monte_carlo_error", "is_lower_bound", "lower", "upper"]
    tables = {each: own[[name for name in columns if name in own]].to_dataframe() for each, own in results.items()}
    return pd.concat(tables, names=["statistic"]).filter(columns)


def draw(results: dict[str, xr.Dataset], title: str) -> Figure:
    figure = Figure((12, 4.2), layout="constrained")
    for ax, (statistic, own) in zip(figure.subplots(1, 3), results.items(), strict=True):
        periods = own["bootstrap_return_period"].transpose("replicate", "year").values
        # A replicate in which no field reached the event is drawn at the top, so that it still counts in the box.
        top = np.max(periods[np.isfinite(periods)], initial=own["return_period"].max().item())
        positions = range(len(CLIMATES))
        ax.boxplot(np.minimum(periods, top), positions=positions, whis=(2.5, 97.5), medianprops={"color": "black"})
        ax.plot(positions, own["return_period"], "o", color="red", zorder=3)
        ax.set_xticks(positions, map(str, CLIMATES))
        ax.set(title=f"Spatial {STATISTICS[statistic]}", xlabel="Climate of the year", yscale="log")
        if unseen := np.isinf(periods).sum():
            ax.set_title(f"{ax.get_title()} ({unseen} beyond the top)")
        ax.yaxis.set_major_locator(MaxNLocator(6) if top < 5 else LogLocator(subs=(1, 2, 5)))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.minorticks_off()
    figure.supylabel("Return period (years)")
    figure.suptitle(title)
    return figure


def run(out: Folder, counts: Counts, altitude: str) -> None:
    event = application.maxima().sel(year=2019)
    model = application.bootstrapped(out, 6, altitude, counts.replicates)
    results = assess(out, f"event_{altitude}_{counts.replicates}", model, event, counts.fields)
    out.table(f"event_{altitude}", tabulate(results))
    title = f"The 2019 maxima, with {altitude}: estimates in red; whiskers hold 95% of {counts.replicates} replicates"
    out.figure(f"figure11_event_{altitude}", draw(results, title))

    name, sound = f"event_without_sion_{altitude}", event.where(event["station"] != SION)
    out.table(name, tabulate(assess(out, name, application.model(out, 6, altitude), sound, counts.fields)))
