"""Each job beside the peers that do the same work, with a check that they get the same answer."""

from benchmarks.peers.table import run

__all__ = ["run"]
