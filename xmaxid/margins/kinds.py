"""The table of the kinds of margins, by the name that `margins=` takes and that files store."""

from xmaxid.margins.local.margins import LocalMargins, SingleMargins
from xmaxid.margins.pooled.margins import PooledGrid, PooledMargins, PooledMesh
from xmaxid.margins.protocol import Margins
from xmaxid.margins.ranks import RankMargins, UniformMargins
from xmaxid.margins.smooth.margins import SmoothMargins

MARGINS: dict[str, type[Margins]] = {
    kind.kind: kind
    for kind in (
        SmoothMargins,
        LocalMargins,
        RankMargins,
        UniformMargins,
        PooledMargins,
        PooledMesh,
        PooledGrid,
        SingleMargins,
    )
}
MOST_STATIONS = 2000  # More sites than this on one dimension may be the cells of an unstructured grid.


def automatic_kind(shape: tuple[int, ...], fitted: int, can_pool: bool) -> type[Margins]:
    """The best kind for sites of this `shape`, of which `fitted` have a record.

    Sites that cannot pool, such as series with no position, are each fitted on their own.
    """
    if fitted == 1 and len(shape) < 2:
        return SingleMargins
    if fitted == 1 or not can_pool:
        return LocalMargins
    return PooledGrid if len(shape) > 1 else PooledMesh if shape[0] > MOST_STATIONS else PooledMargins


def fits_in_chunks(name: str) -> bool:
    """Whether the kind of this name takes `Chunked` values. An automatic one does, unless it turns out local."""
    return MARGINS[name].takes_chunks if name in MARGINS else True


def holds_scores(name: str) -> bool:
    """Whether asking for the kind of this name says that the data are scores already."""
    return name in MARGINS and MARGINS[name].of_scores
