"""Scores from ranks, for margins without a distribution."""

import numpy as np
import pandas as pd

from xmaxid.arrays import Floats


def rank_scores(values: Floats) -> Floats:
    """Average rank / (n + 1) within each column, with NaN for a gap."""
    return np.array(pd.DataFrame(values).rank().to_numpy() / (np.isfinite(values).sum(axis=0) + 1), order="C")


def scores_among(values: Floats, record: Floats) -> Floats:
    """The scores of other values within each column of `record`; its own values get their `rank_scores`."""
    count = np.isfinite(record).sum(axis=0)
    ranks = np.array([((record < row).sum(axis=0) + (record <= row).sum(axis=0) + 1) / 2 for row in values])
    return np.where(np.isnan(values) | (count == 0), np.nan, ranks / (count + 1))
