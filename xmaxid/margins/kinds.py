"""The table of the kinds of margins, by the name that `margins=` takes and that files store."""

from xmaxid.margins.local.margins import LocalMargins
from xmaxid.margins.protocol import Margins
from xmaxid.margins.ranks import RankMargins, UniformMargins
from xmaxid.margins.smooth.margins import SmoothMargins

MARGINS: dict[str, type[Margins]] = {
    kind.kind: kind for kind in (SmoothMargins, LocalMargins, RankMargins, UniformMargins)
}


def usual_kind(gridded: bool) -> type[Margins]:
    return LocalMargins if gridded else SmoothMargins
