"""The sentences under maps, which say what their marks mean."""

from collections.abc import Sequence

import numpy as np

from xmaxid.errors import listing
from xmaxid.plot.maps.layer import Layer
from xmaxid.plot.maps.panels import Panel


def _significance(layer: Layer, panels: Sequence[Panel], rate: float | None) -> str:
    changes = [panel for panel in panels if panel.is_change and panel.known.any()]
    if rate is None or not changes:
        return ""
    if any(panel.significant is None for panel in changes):
        return "The change was not tested for significance."
    level = f"at a false discovery rate of {100 * rate:g}% (Benjamini-Hochberg)"
    if not any(panel.unclear.any() for panel in changes):
        return f"The change is significant everywhere, {level}."
    untested = ", or could not be tested" * any(panel.has_untested for panel in changes)
    return f"{'Small crosses' if layer.is_grid else 'Hollow'}: the change is not significant, {level}{untested}."


def caption(layer: Layer, panels: Sequence[Panel], rate: float | None, beyond: str, infinite: str = "infinite") -> str:
    """`beyond` names what the marked places lie outside of, and `infinite` says what an infinite value means."""
    climates = list(dict.fromkeys(words for panel in panels for words in panel.beyond))
    outside = f"Extrapolated: {listing(climates)} {'lies' if len(climates) == 1 else 'lie'} outside the fitted record."
    is_hatched = any(panel.hatched.any() for panel in panels)
    notes = {
        _significance(layer, panels, rate): True,
        outside: bool(climates),
        f"Extrapolated: the whole map lies beyond {beyond}.": any(panel.is_all_extrapolated for panel in panels),
        f"{'Hatched' if layer.is_grid else 'Triangles'}: extrapolated beyond {beyond}.": is_hatched,
        "Dots: stations.": bool(layer.stations),
        f"Mauve: {infinite}.": any(np.isinf(panel.values).any() for panel in panels),
        "Crosses: no value.": not layer.is_grid and not all(panel.known.all() for panel in panels),
    }
    return " ".join(note for note, applies in notes.items() if note and applies)
