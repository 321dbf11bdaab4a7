"""The one Student distribution that the extremal-t model needs, as a polynomial.

Let T be the distribution of a Student variable with α + 1 degrees of freedom, divided by √(α + 1). Then
T(-w) = (1 + w²)^(-(α + 1) / 2) H(w / √(1 + w²)), and H is smooth on [0, 1]: it is proportional to the
hypergeometric function F(α + 1, 1; (α + 3) / 2; (1 - sine) / 2), and H(0) = 1 / 2.
"""

import functools

import numpy as np

from xmaxid.arrays import Floats

_DEGREE = 17  # With this, tests/dependence/families/test_pair_density.py finds SciPy's θ to 1e-9.
_POSITIONS = np.cos(np.pi * np.arange(_DEGREE + 1) / _DEGREE)  # From sine = 1 down to sine = 0.


@functools.lru_cache(maxsize=16)
def student_table(alpha: float) -> tuple[Floats, tuple[float, float, float]]:
    """Coefficients of H (1 + stretch × sine) and of its derivative by α, highest first; and three constants.

    The polynomials' variable is 2 (1 + stretch) sine / (1 + stretch × sine) - 1. The constants are `stretch`, the
    peak T'(0), and the derivative of its log by α.
    """
    stretch = 0.3 + np.sqrt(alpha + 1) / 4
    sine = (1 + _POSITIONS) / (2 + stretch * (1 - _POSITIONS))
    k = np.arange(int(60 + 10 * np.sqrt(alpha)))
    above, below = alpha + 1 + k, (alpha + 3) / 2 + k
    terms = np.cumprod(np.outer((1 - sine) / 2, above / below), axis=1)
    series, series_by_alpha = 1 + terms.sum(axis=1), terms @ np.cumsum(1 / above - 0.5 / below)
    log_middle_by_alpha = series_by_alpha[-1] / series[-1]
    values = np.column_stack([series, series_by_alpha - series * log_middle_by_alpha])
    table = np.linalg.solve(np.vander(_POSITIONS), values * ((1 + stretch * sine) / (2 * series[-1]))[:, None])
    peak = (alpha + 1) / (2 * series[-1])
    return np.ascontiguousarray(table), (float(stretch), float(peak), float(1 / (alpha + 1) - log_middle_by_alpha))
