"""How much of everything is run."""

from dataclasses import dataclass, field
from typing import Any


def _count(paper: int, least: int, meaning: str) -> Any:
    return field(default=paper, metadata={"least": least, "meaning": meaning})


@dataclass(frozen=True)
class Counts:
    """The defaults are the whole study. Each field is also an option of the command."""

    experiments: int = _count(200, 1, "data sets in each scenario of the simulation study")
    stations: int = _count(44, 1, "stations that are left out in turn to check the margins")
    replicates: int = _count(300, 2, "bootstrap replicates of each model")
    records: int = _count(50, 1, "simulated records on which the ten models are ranked")
    triplets: int = _count(13_244, 1, "sets of three stations whose extremal coefficient is checked")
    sets: int = _count(1000, 1, "such sets of each size from 4 to 20")
    fields: int = _count(100_000, 100, "simulated fields behind a return period of 2019")


QUICK = Counts(experiments=3, stations=2, replicates=2, records=1, triplets=10, sets=3, fields=5000)
