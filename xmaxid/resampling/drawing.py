"""What every run of simulated fields shares: a checked simulator, tasks of even size, and the record of the seed."""

from collections.abc import Mapping, Sequence
from typing import Any

from xmaxid.arrays import Floats
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.simulator import Simulator, make_simulator
from xmaxid.errors import warn
from xmaxid.geometry.sites import Sites
from xmaxid.scene.arguments import check_count

_TASK_SECONDS = 0.2  # Long enough to repay a scheduler's overhead. The draws do not depend on it.


def checked_simulator(
    parameters: Parameters,
    sites: Sites,
    ranges: Floats,
    neighbours: int | None = None,
    first: int | None = None,
    *,
    nuggets: Floats,
) -> tuple[Simulator, dict[str, str]]:
    """A simulator, and the attributes that say how it draws fields with these ranges and nuggets."""
    neighbours = None if neighbours is None else check_count(neighbours, "neighbours")
    simulator = make_simulator(parameters, sites, neighbours=neighbours, first=first)
    method = "exact" if simulator.neighbours is None else f"approximate: {simulator.neighbours} nearest neighbours"
    notes = {"simulation": method}
    if warnings := simulator.with_nuggets(nuggets).warnings_at(ranges):
        notes["warnings"] = " ".join(warnings)
        warn(notes["warnings"])
    return simulator, notes


def announce(notes: Mapping[str, str], warnings: list[str]) -> list[str]:
    """Issue the `warnings` of a run, and return them after its simulator's own, for the result to record."""
    for warning in warnings:
        warn(warning)
    return [*filter(None, [notes.get("warnings")]), *warnings]


def seeded(notes: Mapping[str, str], seed: int) -> dict[str, str]:
    """The seed is recorded as text, since netCDF has no 128-bit integers."""
    return {**notes, "seed": str(seed)}


def spans(count: int, cost: float, most: int = 512, seconds: float = _TASK_SECONDS) -> list[tuple[int, int]]:
    """Runs of samples, one a task, for samples of `cost` seconds each. They do not depend on the workers."""
    step = max(int(seconds / cost), -(-count // most), 1)
    return [(start, min(start + step, count)) for start in range(0, count, step)]


def in_fields(tasks: Sequence[tuple[int, int]]) -> dict[str, Any]:
    """The arguments of `map_tasks` with which its progress bar counts the fields of these spans."""
    return {"label": "Simulating", "unit": "fields", "sizes": [stop - start for start, stop in tasks]}
