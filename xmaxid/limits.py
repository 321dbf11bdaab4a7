"""The limits on what is asked. Each is far above what an analysis needs, and is stated in docs/interface.md."""

import math
import sys
from collections.abc import Mapping
from typing import Any

from xmaxid.errors import InputError

LIST_VALUES = 10**7  # In one list of periods, years, distances or values.
LEVELS = 10**4  # Of q. Each has a search, or a pass over the data, of its own.
CASES = 10**7  # The answers at one place. A task holds them all.
ANSWERS = 10**10  # 80 GB for each variable, which may be lazy.
DRAWS = 10**12  # At a million draws a second, this many take twelve days.
CHUNKS = 10**6  # Dask takes about a millisecond and a few kilobytes for each.
WINDOWS = 1_000
YEARS = 10**6  # From the first of a series to its last.
FORMULA_CHARACTERS = 10_000
FORMULA_TERMS = 200
TERM_COEFFICIENTS = 1_000
FORMULA_COEFFICIENTS = 2_000  # A fit solves dense systems of this size, at a cost that grows as its cube.
LINE_BYTES = 2**20
TEXT_BYTES = 2**29
UNPACKED_BYTES = 2**34  # Of a zip, or a gzipped netCDF file.
WORKBOOK_CELLS = 20_000_000  # A century of days at 500 stations.
JSON_DEPTH = 100  # GeoJSON needs eight levels. Far more would exhaust the stack.

_ALWAYS_FREE = 2e8  # Bytes. Less than importing the package takes.


def check_limit(count: int, limit: int, subject: str, unit: str, remedy: str) -> None:
    """Refuse, in words such as "The formula has 300 terms, and the limit is 200"."""
    if count > limit:
        raise InputError(f"{subject} has {count:,} {unit}, and the limit is {limit:,}. {remedy}")


def check_memory(needed: float, subject: str, remedy: str) -> None:
    """Refuse what needs more bytes than the process may ever have."""
    if needed <= _ALWAYS_FREE:
        return
    from distributed.system import memory_limit  # It knows the limits of containers and batch jobs too.

    limit = memory_limit()
    if sys.platform == "linux":
        import resource

        if (address_space := resource.getrlimit(resource.RLIMIT_AS)[0]) > 0:  # That of `ulimit -v`.
            limit = min(limit, address_space)
    if needed > limit:
        sizes = f"about {needed / 1e9:,.1f} GB of memory, and there are {limit / 1e9:,.1f} GB"
        raise InputError(f"{subject} needs {sizes}. {remedy}")


def check_sizes(sizes: Mapping[Any, int], bytes_each: int, limit: int = ANSWERS) -> None:
    """Refuse a question whose dimensions multiply to too many values. Each takes `bytes_each` while it is worked on."""
    count = math.prod(map(int, sizes.values()))
    if count > limit or count * bytes_each > _ALWAYS_FREE:
        subject = "A question on " + " × ".join(f"{dim} ({size:,})" for dim, size in sizes.items() if size > 1)
        check_limit(count, limit, subject, "values", "Ask it in parts.")
        check_memory(count * bytes_each, subject, "Ask it in parts.")
