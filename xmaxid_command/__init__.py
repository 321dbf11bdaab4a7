"""The process of the `xmaxid` command. It stands outside the package so that it runs before the package is imported."""

import gc
import sys


def run() -> None:
    # Imports make objects by the hundred thousand that live to the end. Searching them for cycles again and again,
    # and once more on exit, would take a quarter of a small run's time.
    gc.set_threshold(1_000_000)
    try:
        from xmaxid.cli import main
    except KeyboardInterrupt:
        sys.exit(130)
    gc.freeze()
    gc.set_threshold(200_000)
    status = main()
    gc.freeze()
    sys.exit(status)
