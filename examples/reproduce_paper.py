"""Make every table and figure of Zhong, Huser and Opitz (arXiv:2006.01569).

    python examples/reproduce_paper.py --out paper --quick
    python examples/reproduce_paper.py --out paper

Run a stopped command again and it goes on from what it finished. So does one with higher counts.
docs/paper.md sets the results beside the paper's.
"""

import argparse
import sys
import time
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from pathlib import Path

from paper import coefficients, estimates, event, flexibility, margins, ranges, ranks, simulation, submodels
from paper.application import ALTITUDES
from paper.counts import QUICK, Counts
from paper.folder import Folder

import xmaxid

ONCE = {
    "flexibility": flexibility.run,
    "simulation": simulation.run,
    "margins": margins.run,
    "coefficients": coefficients.run,
}
FOR_EACH_ALTITUDE = {
    "submodels": submodels.run,
    "estimates": estimates.run,
    "ranks": ranks.run,
    "ranges": ranges.run,
    "event": event.run,
}


def parse() -> tuple[argparse.Namespace, Counts]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parts = [*ONCE, *FOR_EACH_ALTITUDE]
    parser.add_argument("--out", type=Path, required=True, help="the folder for the results")
    parser.add_argument("--quick", action="store_true", help="small counts: a check that everything runs")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts, metavar="PART", help=", ".join(parts))
    parser.add_argument(
        "--altitudes", nargs="+", choices=ALTITUDES, default=ALTITUDES, help="the authors' column; the true heights"
    )
    for count in fields(Counts):
        meaning = f"{count.metadata['meaning']} ({count.default}; quick: {getattr(QUICK, count.name)})"
        parser.add_argument(f"--{count.name}", type=int, metavar="N", help=meaning)
    options = parser.parse_args()

    given = {}
    for count in fields(Counts):
        if (value := getattr(options, count.name)) is not None:
            if value < count.metadata["least"]:
                parser.error(f"--{count.name} must be at least {count.metadata['least']}")
            given[count.name] = value
    return options, replace(QUICK if options.quick else Counts(), **given)


def steps(parts: list[str], altitudes: list[str]) -> dict[str, Callable[[Folder, Counts], None]]:
    chosen: dict[str, Callable[[Folder, Counts], None]] = {}
    for part in parts:
        if part in ONCE:
            chosen[part] = ONCE[part]
        else:
            chosen |= {f"{part}, with {each}": partial(FOR_EACH_ALTITUDE[part], altitude=each) for each in altitudes}
    return chosen


def main() -> None:
    options, counts = parse()
    out = Folder(options.out)
    print(counts)
    for title, run in steps(options.parts, options.altitudes).items():
        print(f"\n== {title}", flush=True)
        start = time.process_time()
        run(out, counts)
        print(f"{title}: {time.process_time() - start:.0f} CPU seconds", flush=True)


if __name__ == "__main__":
    try:
        main()
    except xmaxid.InputError as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit("Stopped. Run the same command to go on.")
