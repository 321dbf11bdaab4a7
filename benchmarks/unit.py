"""The unit B of every speed figure, and the form in which benchmarks report."""

import runpy
import time
from pathlib import Path

SHARED = Path(__file__).resolve().parents[2] / "shared"


def baseline():
    """Seconds for one evaluation of the plain NumPy likelihood, now, on this machine."""
    return runpy.run_path(str(SHARED / "design" / "baseline.py"))["measure"]()[1]


def best_time(job, repeats=3, clock=time.perf_counter):
    """The least time of a few calls, after one that warms up."""
    job()
    seconds = []
    for _ in range(repeats):
        start = clock()
        job()
        seconds.append(clock() - start)
    return min(seconds)


def report(job, value, unit, *, at_most=None, at_least=None):
    """Print one figure beside its target."""
    limits = []
    if at_least is not None:
        limits.append(f"at least {at_least:.4g}: {'met' if value >= at_least else 'MISSED'}")
    if at_most is not None:
        limits.append(f"at most {at_most:.4g}: {'met' if value <= at_most else 'MISSED'}")
    print(f"{job:<68}{value:>10.4g} {unit:<6}{'; '.join(limits)}", flush=True)


def markdown(titles, rows):
    """A table of texts."""
    return "\n".join(f"| {' | '.join(row)} |" for row in (titles, ["---"] * len(titles), *rows))
