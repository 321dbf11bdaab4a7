"""The Brown-Resnick pair density, `WIDTH` pair-years at a time.

With x = -log(score) and a = √(2 γ), the exponent is V = x1 Φ(w) + x2 Φ(v), where w = a / 2 + log(x1 / x2) / a and
v = a - w. The copula density is exp(x1 + x2 - V) (Φ(w) Φ(v) + φ(v) / (a x1)).
"""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import kernel
from xmaxid.kernels.simd.lanes import WIDTH, load, select, sqrt, store
from xmaxid.kernels.simd.vector_math import NORMAL_PEAK, exp, log, mills

_LEAST_SEMIVARIOGRAM, _GREATEST_SEMIVARIOGRAM = 1e-50, 1e3  # At the greatest, θ is 2 to rounding.


@kernel
def fill_pairs(exponents: Floats, first: Array, second: Array, c: Floats, d: Floats, out: Floats) -> None:
    """Write the log density and, if `out` has rows for them, its derivatives by log c and log d. γ is d + 1 - c."""
    rows = np.empty((4, WIDTH))
    for begin in range(0, len(first), WIDTH):
        for lane in range(WIDTH):
            pair = np.uint64(min(begin + lane, len(first) - 1))
            one, other = exponents[np.uint32(first[pair])], exponents[np.uint32(second[pair])]
            rows[0, lane], rows[1, lane] = max(one, other), min(one, other)  # So w > 0, and only Φ(v) can underflow.
            rows[2, lane], rows[3, lane] = c[pair], min(max(d[pair], _LEAST_SEMIVARIOGRAM), _GREATEST_SEMIVARIOGRAM)
        x1, x2, overlap, decay = load(rows, 0), load(rows, 1), load(rows, 2), load(rows, 3)
        a = sqrt(2.0 * (decay + (1.0 - overlap)))
        w = 0.5 * a + log(x1 / x2) / a
        v = a - w
        bell, tail, below = exp(-0.5 * v * v), NORMAL_PEAK * mills(abs(v)), v < 0.0
        pdf_w = NORMAL_PEAK * bell * x2 / x1
        beyond_w, cdf_v = pdf_w * mills(w), select(below, bell * tail, 1.0 - bell * tail)

        # Where v < 0 these three are divided by exp(-v² / 2).
        scaled_cdf, scaled_pdf = select(below, tail, cdf_v), NORMAL_PEAK * select(below, 1.0, bell)
        density = (1.0 - beyond_w) * scaled_cdf + scaled_pdf / (a * x1)
        store(rows, 0, x1 * beyond_w + x2 * (1.0 - cdf_v) + log(density) - select(below, 0.5 * v * v, 0.0))

        slope = pdf_w * scaled_cdf * v + scaled_pdf * ((1.0 - beyond_w) * w - (v * w + 1.0) / (a * x1))
        by_semivariogram = (slope / (a * density) - x1 * pdf_w) / a
        store(rows, 1, -overlap * by_semivariogram)
        store(rows, 2, decay * by_semivariogram)
        for result in range(min(len(out), 3)):
            for lane in range(min(WIDTH, len(first) - begin)):
                out[result, np.uint64(begin + lane)] = rows[result, lane]
