"""Runs each job by xmaxid and by its peers, and prints the table in Markdown.

All run on one thread. The peers need the `benchmark` extra, and an `Rscript` with extRemes, mgcv and SpatialExtremes.
"""

import subprocess
import sys
import warnings
from collections.abc import Callable
from importlib.metadata import version
from typing import NamedTuple

import dask
import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.peers import margins, spatial
from benchmarks.unit import baseline, markdown

# The most by which two answers may differ, as the median over their numbers of the relative difference.
SAME_ESTIMATOR = 0.01  # Only the searches differ, and where they stop.
SAME_LAW = 0.03  # Of draws, with their Monte Carlo error.
OTHER_METHOD = 0.2  # The same question, answered by another method.
TARGET = 10


class Job(NamedTuple):
    name: str
    compared: str
    sides: Callable
    tolerance: float


SAMPLED = f"the peers' time is scaled from {margins.SAMPLE} cells"
JOBS = [
    Job("Yearly maxima of 59 gauges x 50 years", "maxima", margins.block_maxima, SAME_ESTIMATOR),
    Job("GEV of one series", "100-year level", margins.one_series, SAME_ESTIMATOR),
    Job("GEV of one series, and a level with profile bounds", "level, bounds", margins.profile_bounds, SAME_ESTIMATOR),
    Job("GEV of one series, and a predictive level", "level", margins.predictive_series, OTHER_METHOD),
    Job(f"GEV of each of 15,036 cells ({SAMPLED})", "100-year levels", margins.each_cell, SAME_ESTIMATOR),
    Job("GEV of each of those cells, with a trend", "100-year levels", margins.each_cell_with_trend, SAME_ESTIMATOR),
    Job("GEV of each of those cells, and predictive levels", "levels", margins.predictive_grid, OTHER_METHOD),
    Job("Smooth GEV of 44 stations", "locations", margins.smooth_margins, SAME_ESTIMATOR),
    Job("Fit Brown-Resnick to 44 stations", "parameters", spatial.fit_brown_resnick, SAME_ESTIMATOR),
    Job("Fit extremal-t to 44 stations", "parameters", spatial.fit_extremal_t, SAME_ESTIMATOR),
    Job(
        "Simulate 1,000 Brown-Resnick fields at 44 stations (spatial-extremes: twice the time of 500)",
        "θ",
        spatial.simulate_brown_resnick,
        SAME_LAW,
    ),
    Job("Simulate 1,000 extremal-t fields at 44 stations", "θ", spatial.simulate_extremal_t, SAME_LAW),
    Job("Simulate 100 extremal-t fields on 400 cells, exactly", "θ", spatial.simulate_grid, SAME_LAW),
    Job("Footprint of a day on 10,000 places (xmaxid: from a fitted model)", "rain", spatial.footprint, OTHER_METHOD),
]


def versions():
    in_python = [
        f"{name} {version(name)}" for name in ("pyextremes", "xclim", "fitdistcp", "spatial-extremes", "PyKrige")
    ]
    code = 'for (name in c("extRemes", "mgcv", "SpatialExtremes")) writeLines(paste(name, packageVersion(name)))'
    in_r = subprocess.run(["Rscript", "-e", code], stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    return ", ".join(in_python + in_r)


def duration(seconds):
    return f"{seconds:,.{0 if seconds >= 10 else 1}f} s" if seconds >= 1 else f"{1000 * seconds:.3g} ms"


def row(job):
    """The peer that counts is the fastest of those that get the same answer."""
    (_, ours), *peers = job.sides()
    peers.sort(key=lambda peer: peer[1].seconds)
    gaps = {name: np.nanmedian(np.abs(theirs.answer / ours.answer - 1)) for name, theirs in peers}
    agreeing = [(name, theirs) for name, theirs in peers if gaps[name] <= job.tolerance]
    if not agreeing:
        raise RuntimeError(f"{job.name}: no peer gets the same answer. They differ by {gaps}.")
    name, fastest = agreeing[0]
    ratio = fastest.seconds / ours.seconds
    times = f"{ratio:,.0f}" if ratio >= TARGET else f"**{ratio:.2g}**"
    others = [
        f"{other} {duration(theirs.seconds)}" + f" (differs by {gaps[other]:.0%})" * bool(gaps[other] > job.tolerance)
        for other, theirs in peers
        if other != name
    ]
    difference = f"{job.compared}: {gaps[name]:.2%}"
    return [
        job.name,
        duration(ours.seconds),
        f"{name} {duration(fastest.seconds)}",
        times,
        difference,
        "; ".join(others),
    ]


def run(unit=None, words=()):
    warnings.simplefilter("ignore")  # The peers' trial steps overflow.
    print(f"Processor time on one thread, where B is {unit or baseline():.3f} s. The peers are {versions()}.\n")
    rows = []
    with dask.config.set(scheduler="synchronous"), threadpool_limits(1):
        for job in JOBS:
            if not words or any(word in job.name for word in words):
                rows.append(row(job))
                print(*rows[-1], sep="; ", file=sys.stderr, flush=True)
    print(markdown(["Job", "xmaxid", "Fastest peer", "Times as fast", "Median difference", "Other peers"], rows))
