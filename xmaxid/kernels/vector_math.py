"""Elementary functions without branches or library calls, so that the loops around them vectorise.

Each takes a float or the lanes of `xmaxid.kernels.lanes`, and NaN gives NaN. They can be called only from kernels.
"""

import math
from typing import Any

from xmaxid.kernels.lanes import from_exponent_field, join_bits, polynomial, select, to_exponent_field
from xmaxid.kernels.options import inline

NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_LOG_2 = math.log(2)
_ROUNDER = 1.5 * 2**52 + 1023  # Adding it leaves a whole number, with the exponent's bias, in the lowest bits.

# fmt: off
# Chebyshev interpolants of expm1(r) / r for |r| <= log(2) / 2, and of 2 artanh(z) / z in z², for |z| <= 0.1716.
_EXPM1 = (
    1.0, 0.4999999999979788, 0.1666666666666035, 0.04166666689093968, 0.008333333348201107,
    0.0013888821685233083, 0.00019841216693372894, 2.4876159042394143e-05, 2.7621564289762723e-06,
)
_ARTANH = (
    2.0, 0.6666666666639876, 0.4000000011556637, 0.28571408845346613, 0.22223880946560035,
    0.1810887762347576, 0.16982626549880242,
)
# A rational fit to Mills' ratio on [0, inf), by least squares reweighted towards the least relative error.
_MILLS_ABOVE = (
    1.2533141373485075, 1.5495967363326484, 0.9298611441683803, 0.33667733591711624, 0.07712838065858586,
    0.010684683702277641, 0.000720933870039272,
)
_MILLS_BELOW = (
    1.0, 2.0342838749726826, 1.8650454998291301, 1.0055405486610365, 0.34736223555474754,
    0.07784931115229413, 0.010684683722423191, 0.0007209338700202743,
)
# fmt: on


@inline
def exp_parts(x: Any) -> Any:
    """A power of two and a remainder whose sum is exp(x), for |x| < 700. They give expm1(x) without cancellation."""
    shifted = x * (1 / _LOG_2) + _ROUNDER
    rest = x - (shifted - _ROUNDER) * _LOG_2
    power = to_exponent_field(shifted)
    return power, power * rest * polynomial(rest, _EXPM1)


@inline
def exp(x: Any) -> Any:
    """To a relative 1e-13. It is 0 below -650, which keeps slow subnormal numbers out, and constant above 700."""
    power, rest = exp_parts(select(x > 700.0, 700.0, x))
    return select(x < -650.0, 0.0, power + rest)


@inline
def log(x: Any) -> Any:
    """To a relative 1e-15, for x between 1e-300 and 1e300."""
    field = from_exponent_field(x * math.sqrt(2))
    exponent = join_bits(field, 2.0**52) - (2.0**52 + 1023)
    power = to_exponent_field(field)
    z = (x - power) / (x + power)
    return exponent * _LOG_2 + z * polynomial(z * z, _ARTANH)


@inline
def mills(x: Any) -> Any:
    """Mills' ratio Φ(-x) / φ(x), to a relative 3e-11 for x between 0 and 1e30."""
    x = select(x > 1e30, 1e30, x)
    return polynomial(x, _MILLS_ABOVE) / polynomial(x, _MILLS_BELOW)


@inline
def normal_cdf(x: Any) -> Any:
    """Φ(x), to a relative 3e-11 above -36 and 0 below."""
    tail = NORMAL_PEAK * exp(-0.5 * x * x) * mills(abs(x))
    return select(x < 0.0, tail, 1.0 - tail)
