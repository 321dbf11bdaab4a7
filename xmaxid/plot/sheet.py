"""A figure of maps, laid out in inches. Matplotlib's layout engines would draw every map twice to measure it."""

import textwrap
from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xmaxid.plot.canvas import SMALL
from xmaxid.plot.view import View
from xmaxid.plot.words import plain

_LEFT, _RIGHT, _GAP, _TITLE, _LINE = 0.5, 0.15, 0.12, 0.28, 0.14
_BAR, _UNDER_BAR, _LONGEST_BAR = 0.12, 0.46, 4.5
_LETTERS_AN_INCH = 17
_LETTER = 0.57  # Its width, as a share of the size of the type.


class Sheet:
    """Rows and columns of maps, colour bars under them, and a `key` at the foot."""

    def __init__(self, make: Callable[..., Figure], view: View, rows: int, columns: int, key: str) -> None:
        self.view, self.rows = view, rows
        self.width = min(6.2, 9.3 / columns, (4.8 if rows == 1 else 3.4) / view.aspect)
        self.height = self.width * view.aspect
        self.step = max(self.width, 2.4) + _GAP
        across = _LEFT + columns * self.step - _GAP + _RIGHT
        lines = textwrap.wrap(key, int(_LETTERS_AN_INCH * across))
        self.bar_bottom = _UNDER_BAR + _LINE * len(lines) + 0.05
        self.bottom = self.bar_bottom + _BAR + (0.42 if view.crs is None else 0.28)
        self.size = across, self.bottom + rows * (self.height + _TITLE)
        self.figure = make(figsize=self.size, layout="none")
        self.figure.text(
            0.5, 0.07 / self.size[1], plain("\n".join(lines)), fontsize=SMALL - 0.5, color="0.3", ha="center"
        )

    def _axes(self, middle: float, bottom: float, width: float, height: float, **options: Any) -> Axes:
        across, up = self.size
        box = (middle - width / 2) / across, bottom / up, width / across, height / up
        return self.figure.add_axes(box, **options)

    def _middle(self, column: float) -> float:
        return _LEFT + (column + 0.5) * self.step - _GAP / 2

    def panel(self, row: int, column: int) -> Axes:
        bottom = self.bottom + (self.rows - 1 - row) * (self.height + _TITLE)
        return self._axes(self._middle(column), bottom, self.width, self.height, projection=self.view.crs)

    def title_size(self, titles: Sequence[str], most: float) -> float:
        """The size in points, up to `most`, at which titles side by side stay apart."""
        return min(most, 72 * self.step / (_LETTER * max(1, *map(len, titles))))

    def bar(self, columns: Sequence[int]) -> Axes:
        length = min(0.85 * len(columns) * self.step, _LONGEST_BAR)
        return self._axes(self._middle((columns[0] + columns[-1]) / 2), self.bar_bottom, length, _BAR)
