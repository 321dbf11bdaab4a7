"""Runs the jobs on the inputs, and prints the table in Markdown."""

import io
import os
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

import dask
import matplotlib.pyplot as plt
from numba.core.event import install_recorder

import xmaxid
from benchmarks.speed.inputs import INPUTS, Case
from benchmarks.speed.jobs import JOBS
from benchmarks.unit import baseline, markdown

QUICK_SECONDS = 0.5  # A job that takes less is run twice, since a first call's imports and caches would show in it.
FAILED = "**failed**"


def processor_time():
    """That of this process and of the commands that it has run."""
    times = os.times()
    return time.process_time() + times.children_user + times.children_system


def finish(result):
    """Do what a result leaves for later: a lazy one is computed, and a figure is drawn."""
    if isinstance(result, plt.Figure):
        result.savefig(io.BytesIO(), format="png")
        plt.close(result)
    dask.compute(result, traverse=False)


def warm_seconds(job, case, clock):
    """A run is not warm if it had to load a kernel, or to make a fit or a result that the case then keeps."""
    seconds = []
    while len(seconds) < 2:
        at_hand = len(vars(case))
        with install_recorder("numba:compiler_lock") as loaded:
            start = clock()
            finish(job.call(case))
            seconds.append(clock() - start)
        if seconds[-1] > QUICK_SECONDS and not loaded.buffer and len(vars(case)) == at_hand:
            break
    return min(seconds)


def cell(seconds, unit, target):
    cost = seconds / unit
    text = f"{cost:,.{0 if cost >= 10 else 1}f} B, {seconds:.{1 if seconds >= 1 else 2}f} s"
    if target is None:
        return text
    return f"{text} (at most {target})" if cost <= target else f"**{text} (over {target})**"


def chosen(names):
    """The inputs and the jobs that the names ask for: all of either, if none is named."""
    known = [one.name for one in INPUTS] + [one.layout for one in INPUTS] + [job.public_name for job in JOBS]
    if unknown := set(names) - {*known, *(job.name for job in JOBS)}:
        sys.exit(f"No input, layout or job is called {min(unknown)!r}. There are: {', '.join(dict.fromkeys(known))}.")
    inputs = [one for one in INPUTS if one.name in names or one.layout in names]
    jobs = [job for job in JOBS if job.name in names or job.public_name in names]
    return inputs or INPUTS, jobs or JOBS


def run(unit=None, names=(), clock=time.perf_counter):
    """B is measured again for each input, since a shared machine's speed drifts."""
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    plt.switch_backend("agg")
    inputs, jobs = chosen(names)
    inputs = [source for source in inputs if any(source.name in job.inputs for job in jobs)]
    units, cells = {}, {job.name: {} for job in jobs}
    for source in inputs:
        units[source.name] = unit = baseline()
        with tempfile.TemporaryDirectory() as folder, dask.config.set(num_workers=2):
            case = Case(source, Path(folder))
            for job in (job for job in jobs if source.name in job.inputs):
                try:
                    found = cell(warm_seconds(job, case, clock), unit, job.targets.get(source.name))
                except Exception:  # The other jobs' minutes are not lost.
                    traceback.print_exc()
                    found = FAILED
                cells[job.name][source.name] = found
                print(f"{source.name}: {job.name}: {found}", file=sys.stderr, flush=True)
    about = [[one.name, one.layout, one.about, f"{units[one.name]:.3f} s"] for one in inputs]
    print(markdown(["Input", "Layout", "Data", "B"], about), end="\n\n")
    rows = [[job, *(own.get(name, "") for name in units)] for job, own in cells.items() if own]
    print(markdown(["Job", *units], rows))
    if any(FAILED in row for row in rows):
        sys.exit("Some jobs failed.")
