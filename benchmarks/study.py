"""The speed of a whole attribution study, with its bounds and its synthesis, on two cores."""

import time
import warnings
from functools import partial

import xmaxid
from benchmarks.unit import SHARED, baseline, best_time, report
from tests.studies.cases import storms


def run(unit):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    options = {"year": 2026, "warming": 1.3, "return_period": 40, "form": "scale", "shape_penalty": None, "keep": "all"}
    job = partial(xmaxid.study, *storms(SHARED), **options)
    report("study of 5 observed series and 11 models", best_time(job, repeats=1) / unit, "B", at_most=60)
    report("the same, in processor time", best_time(job, repeats=1, clock=time.process_time) / unit, "B")


if __name__ == "__main__":
    run(baseline())
