"""A figure of maps, laid out in inches. Matplotlib's layout engines would draw every map twice to measure it."""

from collections.abc import Callable, Sequence
from typing import Any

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


class Sheet:
    """Rows of maps with their `titles`, a colour bar under the columns of each of the `scales`, and a `key`."""

    def __init__(
        self,
        make: Callable[..., Figure],
        view: View,
        titles: Sequence[Sequence[str]],
        scales: Sequence[tuple[Scale, Sequence[int]]],
        key: str,
    ) -> None:
        rows, columns = len(titles), len(titles[0])
        width = min(6.2, 9.3 / columns, (4.8 if rows == 1 else 3.4) / view.aspect)
        height, self._step = width * view.aspect, max(width, 2.4) + _GAP
        across = _LEFT + columns * self._step - _GAP + _RIGHT
        key = wrapped(key, across - 0.4, KEY_SIZE)
        titles = [[wrapped(title, self._step - _GAP, TITLE_SIZE) for title in row] for row in titles]
        rooms = [len(own) * self._step - _GAP for _, own in scales]
        labels = [wrapped(scale.label, room, LABEL_SIZE) for (scale, _), room in zip(scales, rooms, strict=True)]
        key_height = _more_lines([key], KEY_SIZE) + 0.14 * bool(key) + 0.05
        bar_bottom = key_height + _UNDER_BAR + _more_lines(labels, LABEL_SIZE)
        heights = [height + _TITLE + _more_lines(row, TITLE_SIZE) for row in titles]
        bottom = bar_bottom + _BAR + (0.42 if view.crs is None else 0.28)
        self._size = across, bottom + sum(heights)
        self.figure = make(figsize=self._size, layout="none")
        self.figure.text(0.5, 0.07 / self._size[1], key, fontsize=KEY_SIZE, color="0.3", ha="center")
        self.maps: list[Axes] = []
        for row, own in enumerate(titles):
            for column, title in enumerate(own):
                ax = self._axes(column, bottom + sum(heights[row + 1 :]), width, height, projection=view.crs)
                ax.set_title(title, fontsize=TITLE_SIZE, y=1, pad=4)
                self.maps.append(ax)
        for (scale, under), room in zip(scales, rooms, strict=True):
            length = min(0.85 * len(under) * self._step, _LONGEST_BAR)
            scale.bar(self.figure, room, cax=self._axes((under[0] + under[-1]) / 2, bar_bottom, length, _BAR))

    def _axes(self, column: float, bottom: float, width: float, height: float, **options: Any) -> Axes:
        (across, up), middle = self._size, _LEFT + (column + 0.5) * self._step - _GAP / 2
        box = (middle - width / 2) / across, bottom / up, width / across, height / up
        return self.figure.add_axes(box, **options)
