"""The time and the memory of a whole process."""

import os
import subprocess
import sys
import time
import warnings

import dask

import xmaxid
from benchmarks.unit import baseline


def measured(command, environment=None):
    """Run a command, and return its wall time in seconds, its peak memory in GB, and what it printed."""
    start = time.perf_counter()
    with subprocess.Popen([str(part) for part in command], env=environment, stdout=subprocess.PIPE, text=True) as child:
        printed = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss / (1e9 if sys.platform == "darwin" else 1e6), printed


def main(run, jobs):
    """With no arguments `run` all of a benchmark. Else do the named one of its `jobs`, on two threads."""
    if len(sys.argv) == 1:
        return run(baseline())
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    dask.config.set(num_workers=2)
    return jobs[sys.argv[1]](*sys.argv[2:])
