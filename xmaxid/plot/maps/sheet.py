"""A figure of maps, laid out in inches. Matplotlib's layout engines would draw every map twice to measure it."""

from collections.abc import Callable, Sequence
from itertools import groupby
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.plot.canvas import SMALL
from xmaxid.plot.maps.scales import LABEL_SIZE, Scale
from xmaxid.plot.maps.view import View
from xmaxid.plot.words import wrapped

TITLE_SIZE, KEY_SIZE = SMALL + 1.5, SMALL - 0.5
_LEFT, _RIGHT, _GAP, _TITLE = 0.5, 0.15, 0.12, 0.28
_BAR, _UNDER_BAR, _LONGEST_BAR = 0.12, 0.46, 4.5
_LINE = 1.25 / 72  # Inches from one line to the next, for each point of the type's size.


def _more_lines(texts: Sequence[str], size: float) -> float:
    """The inches that the longest of some texts needs below its first line."""
    return _LINE * size * max(text.count("\n") for text in texts)


class _Bar(NamedTuple):
    """A colour bar, under so many `maps` from the column `first`."""

    scale: Scale
    first: int
    maps: int


def _bars(scales: Sequence[Sequence[Scale]]) -> list[list[_Bar]]:
    """The bars under each row. If every column keeps one scale, they stand under the last row alone."""

    def under(row: Sequence[Scale]) -> list[_Bar]:
        return [_Bar(scale, row.index(scale), len(list(run))) for scale, run in groupby(row)]

    if all(list(row) == list(scales[0][: len(row)]) for row in scales):
        return [*([] for _ in scales[1:]), under(scales[0])]
    return [under(row) for row in scales]


class Sheet:
    """Rows of maps with their `titles`, the colour bars of their `scales`, and a `key`."""

    def __init__(
        self,
        make: Callable[..., Figure],
        view: View,
        titles: Sequence[Sequence[str]],
        scales: Sequence[Sequence[Scale]],
        key: str,
    ) -> None:
        rows, columns = len(titles), len(titles[0])
        width = min(6.2, 9.3 / columns, (4.8 if rows == 1 else 3.4) / view.aspect)
        height, self._step = width * view.aspect, max(width, 2.4) + _GAP
        across = _LEFT + columns * self._step - _GAP + _RIGHT
        key = wrapped(key, across - 0.4, KEY_SIZE)
        titles = [[wrapped(title, self._step - _GAP, TITLE_SIZE) for title in row] for row in titles]
        bars = _bars(scales)

        # From the foot of the figure upwards, each row has its bars, its maps and its titles.
        level = _more_lines([key], KEY_SIZE) + 0.14 * bool(key) + 0.05
        bar_levels, map_levels = {}, {}
        for row in reversed(range(rows)):
            if bars[row]:
                labels = [wrapped(bar.scale.label, self._room(bar), LABEL_SIZE) for bar in bars[row]]
                bar_levels[row] = level + _UNDER_BAR + _more_lines(labels, LABEL_SIZE)
                level = bar_levels[row] + _BAR + (0.42 if view.crs is None else 0.28)
            map_levels[row] = level
            level += height + _TITLE + _more_lines(titles[row], TITLE_SIZE)

        self._size = across, level
        self.figure = make(figsize=self._size, layout="none")
        self.figure.text(0.5, 0.07 / self._size[1], key, fontsize=KEY_SIZE, color="0.3", ha="center")
        self.maps: list[Axes] = []
        for row, own in enumerate(titles):
            for column, title in enumerate(own):
                ax = self._axes(column, map_levels[row], width, height, projection=view.crs)
                ax.set_title(title, fontsize=TITLE_SIZE, y=1, pad=4)
                self.maps.append(ax)
        for row in range(rows):
            for bar in bars[row]:
                length = min(0.85 * bar.maps * self._step, _LONGEST_BAR)
                place = self._axes(bar.first + (bar.maps - 1) / 2, bar_levels[row], length, _BAR)
                bar.scale.bar(self.figure, self._room(bar), cax=place)

    def _room(self, bar: _Bar) -> float:
        return bar.maps * self._step - _GAP

    def _axes(self, column: float, bottom: float, width: float, height: float, **options: Any) -> Axes:
        (across, up), middle = self._size, _LEFT + (column + 0.5) * self._step - _GAP / 2
        box = (middle - width / 2) / across, bottom / up, width / across, height / up
        return self.figure.add_axes(box, **options)
