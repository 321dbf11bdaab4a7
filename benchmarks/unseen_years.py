"""How the default margins hold on years that they have not seen, on five real data sets, by `validate()`."""

import runpy
import warnings

import numpy as np

import xmaxid
from benchmarks.unit import SHARED, report

MOST_LOSS = {"australia": 3.05, "nrcan": 4.50, "iberia": 4.40, "ipsl": 3.15, "us": 3.07}


def run(unit=None):
    warnings.simplefilter("ignore", xmaxid.FitWarning)
    passed = []
    for name, data in runpy.run_path(str(SHARED / "design" / "holdout.py"))["data_sets"]().items():
        model = data.maxid.fit_margins().maxid
        plain, predictive = (model.validate([100, 1000], predictive=flag) for flag in (False, True))
        passed.append([*plain["passed"].values, *predictive["passed"].values])
        report(f"{name}: loss", float(plain["loss"]), "%", at_most=MOST_LOSS[name])
        report("  answered", float(plain["answered"]), "%", at_least=99.5)
        report("  impossible", float(plain["impossible"]), "%")
        report("  impossible, predictive", float(predictive["impossible"]), "%", at_most=0)
        print("  100- and 1000-year levels passed, plain then predictive:", np.round(passed[-1], 2))
    plain_100, _, predictive_100, predictive_1000 = np.mean(passed, axis=0)
    report("100-year level passed, mean", plain_100, "times", at_most=1.55)
    report("  predictive", predictive_100, "times", at_most=1.3)
    report("  predictive, 1000 years", predictive_1000, "times", at_most=2.3)


if __name__ == "__main__":
    run()
