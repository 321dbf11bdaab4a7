"""Elementary functions without branches or library calls, so that the loops around them vectorise.

Each takes a float or the lanes of `xmaxid.kernels.simd.lanes`, and NaN gives NaN. They can be called only from kernels.
`log` and the quick functions also take lanes of single precision, where they are good to a few roundings.
"""

import math
from typing import Any

from xmaxid.kernels.options import inline
from xmaxid.kernels.simd.lanes import (
    add_bits,
    by_precision,
    from_exponent_field,
    join_bits,
    polynomial,
    select,
    to_exponent_field,
)

NORMAL_PEAK = 1 / math.sqrt(2 * math.pi)
_LOG_2 = math.log(2)
LOG2_E = 1 / _LOG_2
_ROUNDER = 1.5 * 2**52  # Adding it leaves a whole number in the lowest bits.
_SINGLE_ROUNDER = 1.5 * 2**23
_BIASED_ROUNDER = _ROUNDER + 1023  # The same, with the bias of an exponent field.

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
# Shorter fits, for the innermost loop. That of (2^r - 1) / r for |r| <= 1 / 2 is exact at both ends, so that 2^x has no
# jumps, and at 0, where close pairs need it. That of Mills' ratio is exact at 0, so that Φ has no jump.
_EXP2M1 = (
    _LOG_2, 0.24022649666508208, 0.05550363272848802, 0.009618252820035082, 0.0013390791116860913,
    0.00015403598710391668,
)
_EXP2 = (1.0, *_EXP2M1)
_QUICK_MILLS_ABOVE = (
    1.2533141373155001, 1.3743430875829343, 0.7227957839264189, 0.22024542119559531, 0.03892808158569158,
    0.003306621166811352,
)
_QUICK_MILLS_BELOW = (
    1.0, 1.8944516329680345, 1.5882622449345734, 0.7617108532547163, 0.22355234575046062, 0.038928078885135955,
    0.003306621170736601,
)
# The same two fits with a term less, for single precision. Their relative errors are 1e-7 and 4e-8.
_SINGLE_EXP2M1 = (0.6931471806, 0.2402214999, 0.05550361322, 0.009676748733, 0.001339157134)
_SINGLE_EXP2 = (1.0, *_SINGLE_EXP2M1)
_SINGLE_MILLS_ABOVE = (1.253314137, 1.187301878, 0.5277738463, 0.1256994784, 0.01405335493)
_SINGLE_MILLS_BELOW = (1.0, 1.745216178, 1.31356239, 0.5418064606, 0.1256997676, 0.0140533543)
# fmt: on


@inline
def exp_parts(x: Any) -> Any:
    """A power of two and a remainder whose sum is exp(x), for |x| < 700. They give expm1(x) without cancellation."""
    shifted = x * LOG2_E + _BIASED_ROUNDER
    rest = x - (shifted - _BIASED_ROUNDER) * _LOG_2
    power = to_exponent_field(shifted)
    return power, power * rest * polynomial(rest, _EXPM1)


@inline
def exp(x: Any) -> Any:
    """To a relative 1e-13. It is 0 below -650, which keeps slow subnormal numbers out, and constant above 700."""
    power, rest = exp_parts(select(x > 700.0, 700.0, x))
    return select(x < -650.0, 0.0, power + rest)


@inline
def quick_exp2(x: Any) -> Any:
    """2^x, to a relative 7e-9, with half the multiplications of `exp`. It is 0 below -940, and constant above 940.

    In single precision those limits are ±64, so that products of it do not become subnormal.
    """
    limit, rounder = by_precision(x, 940.0, 64.0), by_precision(x, _ROUNDER, _SINGLE_ROUNDER)
    x = select(x > limit, limit, x)
    shifted = x + rounder
    fraction = polynomial(x - (shifted - rounder), by_precision(x, _EXP2, _SINGLE_EXP2))
    return select(x < -limit, 0.0, add_bits(fraction, to_exponent_field(shifted)))


@inline
def quick_exp2_parts(factor: Any, x: Any) -> Any:
    """As `exp_parts`, but of factor × 2^x, which must be a normal number, and to a relative 2e-8."""
    rounder = by_precision(x, _ROUNDER, _SINGLE_ROUNDER)
    shifted = x + rounder
    rest, power = x - (shifted - rounder), add_bits(factor, to_exponent_field(shifted))
    return power, power * rest * polynomial(rest, by_precision(x, _EXP2M1, _SINGLE_EXP2M1))


@inline
def log(x: Any) -> Any:
    """To a relative 1e-15, for x between 1e-300 and 1e300."""
    field = from_exponent_field(x * math.sqrt(2))
    exponent = join_bits(field, by_precision(x, 2.0**52, 2.0**23)) - by_precision(x, 2.0**52 + 1023, 2.0**23 + 127)
    power = to_exponent_field(field)
    z = (x - power) / (x + power)
    return exponent * _LOG_2 + z * polynomial(z * z, _ARTANH)


@inline
def mills(x: Any) -> Any:
    """Mills' ratio Φ(-x) / φ(x), to a relative 3e-11 for x between 0 and 1e30."""
    x = select(x > 1e30, 1e30, x)
    return polynomial(x, _MILLS_ABOVE) / polynomial(x, _MILLS_BELOW)


@inline
def quick_mills(x: Any) -> Any:
    """As `mills`, to a relative 2e-9. In single precision it is constant above 1e5."""
    limit = by_precision(x, 1e30, 1e5)
    x = select(x > limit, limit, x)
    above = polynomial(x, by_precision(x, _QUICK_MILLS_ABOVE, _SINGLE_MILLS_ABOVE))
    return above / polynomial(x, by_precision(x, _QUICK_MILLS_BELOW, _SINGLE_MILLS_BELOW))
