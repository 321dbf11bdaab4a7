"""The Brown-Resnick process, with semivariogram γ = d + (1 - c), so that a nugget adds to it.

With x = -log(score) and a = √(2 γ), the exponent is V = x1 Φ(w) + x2 Φ(v), where w = a / 2 + log(x1 / x2) / a and
v = a - w. The copula density is exp(x1 + x2 - V) (Φ(w) Φ(v) + φ(v) / (a x1)).
"""

import numpy as np
from scipy.special import erfcx, ndtr

from xmaxid.arrays import Array, Floats

_PEAK = 1 / np.sqrt(2 * np.pi)


def pair_terms(
    shape: tuple[float, ...], scores: Floats, first: Array, second: Array, c: Floats, d: Floats, *, gradient: bool
) -> Floats:
    """The log copula density, and with `gradient` its derivatives."""
    x = -np.log(scores)
    one, other = x.take(first), x.take(second)
    x1, x2 = np.maximum(one, other), np.minimum(one, other)  # So w > 0, and only Φ(v) can underflow.
    a = np.sqrt(2 * np.clip(d + (1 - c), 1e-100, 1e3))
    w = a / 2 + np.log(x1 / x2) / a
    v = a - w
    bell = np.exp(np.maximum(-v * v / 2, -600))
    tail = erfcx(np.abs(v) / np.sqrt(2)) / 2
    cdf_w, pdf_w, negative = ndtr(w), _PEAK * bell * x2 / x1, v < 0
    cdf_v = np.where(negative, bell * tail, 1 - bell * tail)
    # Where v < 0 these three are divided by exp(-v² / 2).
    scaled_cdf, scaled_pdf = np.where(negative, tail, cdf_v), _PEAK * np.where(negative, 1, bell)
    density = cdf_w * scaled_cdf + scaled_pdf / (a * x1)
    terms = np.zeros((6 if gradient else 1, len(c)))
    terms[0] = x1 * (1 - cdf_w) + x2 * (1 - cdf_v) + np.log(density) - np.minimum(v, 0) ** 2 / 2
    if gradient:
        density_slope = pdf_w * scaled_cdf * v + scaled_pdf * (cdf_w * w - (v * w + 1) / (a * x1))
        by_semivariogram = np.where(d < 1e3, (density_slope / (a * density) - x1 * pdf_w) / a, 0)
        terms[1], terms[2] = -c * by_semivariogram, d * by_semivariogram
    return terms


def extremal_coefficient(shape: tuple[float, ...], q: Floats, c: Floats, d: Floats) -> Floats:
    """2 Φ(√(γ / 2)), at every level."""
    return 2 * ndtr(np.sqrt((d + (1 - c)) / 2)) + np.zeros(np.shape(q))
