"""How the time of a footprint on 10,000 places grows with the gauges."""

import time
import warnings

import numpy as np

import xmaxid
from benchmarks.speed.inputs import network, places_among
from benchmarks.unit import baseline, best_time, report


def run(unit):
    warnings.simplefilter("ignore", xmaxid.FitWarning)

    def timed(job, call):
        report(job, best_time(call, repeats=1) / unit, "B")
        report(f"{job}, in CPU time", best_time(call, repeats=1, clock=time.process_time) / unit, "B")

    for gauges in (1000, 4000):
        daily = network(gauges)
        model, at = daily.maxid.fit(months="JJA", trend=None, screen=False).maxid, places_among(daily)
        day = daily[np.abs((daily == 0).mean("station") - 0.5).argmin("time")]
        timed(f"A day at {gauges:,} gauges, half dry, on 10,000 places", lambda: model.footprint(day, at=at))  # noqa: B023


if __name__ == "__main__":
    run(baseline())
