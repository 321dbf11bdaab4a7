"""The table of the kinds of margins, by the name that `margins=` takes and that files store."""

from xmaxid.margins.additive.recipes import POOLED, POOLED_GRID, POOLED_MESH, SMOOTH, Recipe
from xmaxid.margins.local.margins import LocalMargins, SingleMargins
from xmaxid.margins.protocol import Kind
from xmaxid.margins.ranks import RankMargins, UniformMargins

_KINDS: list[Kind] = [
    SMOOTH,
    LocalMargins,
    RankMargins,
    UniformMargins,
    POOLED,
    POOLED_MESH,
    POOLED_GRID,
    SingleMargins,
]
MARGINS = {kind.kind: kind for kind in _KINDS}
MOST_STATIONS = 2000  # More sites than this on one dimension may be the cells of an unstructured grid.


def automatic_kind(shape: tuple[int, ...], fitted: int, can_pool: bool) -> Kind:
    """The best kind for sites of this `shape`, of which `fitted` have a record.

    Sites that cannot pool, such as series with no position, are each fitted on their own.
    """
    if fitted == 1 and len(shape) < 2:
        return SingleMargins
    if fitted == 1 or not can_pool:
        return LocalMargins
    return POOLED_GRID if len(shape) > 1 else POOLED_MESH if shape[0] > MOST_STATIONS else POOLED


def fits_in_chunks(name: str) -> bool:
    """Whether the kind of this name takes `Chunked` values. An automatic one does, unless it turns out local."""
    kind = MARGINS.get(name, POOLED)
    return isinstance(kind, Recipe) and kind.site_by_site


def holds_scores(name: str) -> bool:
    """Whether asking for the kind of this name says that the data are scores already."""
    return getattr(MARGINS.get(name), "of_scores", False)
