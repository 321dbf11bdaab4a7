"""The process of the `xmaxid` command, which `python -m xmaxid` also starts."""

import gc
import sys

from xmaxid.cli import main


def run() -> None:
    # Imports make objects by the hundred thousand that live to the end. Searching them for cycles again and again,
    # and once more on exit, would take a quarter of a small run's time.
    gc.freeze()
    gc.set_threshold(100_000)
    status = main()
    gc.freeze()
    sys.exit(status)


if __name__ == "__main__":
    run()
