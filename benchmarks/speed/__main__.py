"""Print the table of speed, or a part of it: `python -m benchmarks.speed NRCAN "daily gauges" regional_level`."""

import argparse
import time

from benchmarks.speed.table import processor_time, run

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help="an input, a layout or a job (default: all)")
parser.add_argument("--cpu", action="store_true", help="processor time in place of wall time, for a busy machine")
arguments = parser.parse_args()
run(names=arguments.names, clock=processor_time if arguments.cpu else time.perf_counter)
