"""Print every speed and memory figure beside its target: `python -m benchmarks [--all | NAME ...]`."""

import argparse
import os
import subprocess
import sys

from benchmarks.unit import SHARED, baseline

SPEED = [
    "speed",
    "peers",
    "kernel",
    "stations",
    "smooth_margins",
    "fields",
    "grids",
    "grid_bootstrap",
    "million_cells",
    "regional",
    "footprints",
    "event_sets",
    "day_fit",
    "archives",
]
ACCURACY = [
    "unseen_years",
    "real_days",
    "footprint_accuracy",
    "day_coverage",
    "gauge_checks",
    "pooled_coverage",
    "edges",
    "new_places",
    "smooth_coverage",
    "local_margins",
    "local_coverage",
    "distribution_coverage",
    "dependence_coverage",
    "dependence_choice",
    "false_discoveries",
    "range_surface",
    "event_coverage",
    "projection",
    "resolutions",
    "regional_period",
    "highest_site",
    "bootstrap_coverage",
    "areal_coverage",
    "simulation_accuracy",
    "pair_design",
]

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(SPEED + ACCURACY))
parser.add_argument("--all", action="store_true", help="also the simulation studies of accuracy, which take an hour")
arguments = parser.parse_args()
if not SHARED.is_dir():
    parser.error("the benchmarks need the real data and the baseline in ../shared")

failed = False
for name in arguments.names or SPEED + ACCURACY * arguments.all:
    unit = baseline()  # Again for each topic, since a shared machine's speed drifts.
    print(f"\n{name} (B = {unit:.4f} s)", flush=True)
    # A process of its own keeps one topic's memory and caches out of the next.
    command = [sys.executable, "-c", f"from benchmarks.{name} import run; run({unit})"]
    failed |= subprocess.run(command, env={**os.environ, "OPENBLAS_NUM_THREADS": "1"}, check=False).returncode != 0
sys.exit(failed)
