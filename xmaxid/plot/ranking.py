"""The figure of a table from `xmaxid.compare`."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from xmaxid.errors import InputError
from xmaxid.plot.words import wrapped

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LONGEST_LABEL = 2.2  # Inches.
_SCORES = {"log_score": "Left-out log score", "clic": "CLIC", "aic": "AIC"}


def compare(table: pd.DataFrame, *, ax: "Axes | None" = None) -> "Figure":
    """Draw how far each model is behind the best one, by the score that ranked them.

    Parameters
    ----------
    table : DataFrame
        A result of `xmaxid.compare`. The score is the left-out log score if it has one, else CLIC or AIC.
    ax : Axes, optional

    Returns
    -------
    Figure
    """
    from xmaxid.plot.canvas import SMALL, colour, figure_of, one_panel

    if not isinstance(table, pd.DataFrame) or not len(table) or "converged" not in table or not set(table) & {*_SCORES}:
        raise InputError("This draws the table that xmaxid.compare({'name': model, ...}) returns. Call that first.")
    columns = [column for column in _SCORES if column in table]
    column = next((column for column in columns if table[column].notna().any()), columns[-1])
    table = table.sort_values(column, kind="stable")
    behind, rows = (table[column] - table[column].min()).to_numpy(float), np.arange(len(table))
    known = np.isfinite(behind)
    ax = one_panel(ax, {}, (6.0, 1.1 + 0.35 * len(table)))
    colours = [colour(0) if ok else "0.7" for ok in table["converged"]]
    bars = ax.barh(rows, np.where(known, behind, 0), 0.6, color=colours)
    notes = [
        ("no score" if not finite else f"+{gap:,.1f}" if gap else "best") + ("" if ok else " (not converged)")
        for gap, finite, ok in zip(behind, known, table["converged"], strict=True)
    ]
    ax.bar_label(bars, notes, padding=4, fontsize=SMALL + 1)
    ax.set_yticks(rows, [wrapped(str(label), _LONGEST_LABEL, SMALL + 2) for label in table.index])
    ax.set(xlim=(0, 1.3 * behind[known].max(initial=0) or 1), ylim=(len(table) - 0.4, -0.6))
    ax.set_xlabel(f"{_SCORES[column]} above the best model's (lower is better)")
    return figure_of(ax)
