"""Random numbers addressed by position, with no state.

A stream is one 64-bit word. Its k-th number is a hash of the word and k (SplitMix64), and `branch` names a new stream
by an index. So a number depends on the seed and on what it is for, never on what was drawn before it. That makes a
sample independent of chunking, and gives two climates the same random numbers.
"""

import math
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel
from xmaxid.kernels.simd.lanes import load, polynomial, sqrt, store
from xmaxid.kernels.simd.vector_math import log

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 3.6541528853610088  # Where the tail starts if 256 layers of equal area are to close at the mode.
# Taylor series of sin(x) / x and cos(x) in x², good to 1e-12 for |x| ≤ π / 2.
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9))


def _layer_edges() -> Floats:
    """Half-widths of the ziggurat's layers under exp(-x²/2), from the base up (Marsaglia and Tsang, 2000)."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [area / height, _TAIL]
    while len(edges) < _LAYERS:
        height += area / edges[-1]
        edges.append(math.sqrt(-2 * math.log(height)))
    return np.array([*edges, 0.0])


_EDGES = _layer_edges()


def seed_key(seed: int) -> Array:
    """Two words from a seed of any size."""
    return np.random.SeedSequence(int(seed)).generate_state(2, np.uint64)


@inline
def branch(stream: np.uint64, index: int) -> np.uint64:
    """The stream's word at `index`: 64 random bits, which also serve as a stream of their own."""
    word = stream + np.uint64(index + 1) * _GOLDEN
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@inline
def sample_stream(key: Array, sample: int) -> np.uint64:
    return branch(branch(key[0], sample) ^ key[1], 0)


@inline
def uniform(stream: np.uint64, index: int) -> float:
    """Strictly between 0 and 1."""
    return (np.int64(branch(stream, index) >> np.uint64(12)) + 0.5) * 2.0**-52


@inline
def _layer_point(word: np.uint64) -> tuple[np.uint64, float]:
    layer = word & np.uint64(_LAYERS - 1)
    return layer, (np.int64(word) >> 11) * 2.0**-52 * _EDGES[layer]


@kernel
def _edge_normal(word: np.uint64) -> float:
    """Settle a point that lies outside its layer's core."""
    while True:
        layer, x = _layer_point(word)
        outer, inner = _EDGES[layer], _EDGES[layer + np.uint64(1)]
        if abs(x) < inner:
            return x
        while layer == 0:
            excess = -math.log(uniform(word, 0)) / _TAIL
            if excess * excess < -2 * math.log(uniform(word, 1)):
                return math.copysign(_TAIL + excess, x)
            word = branch(word, 2)
        low, high = math.exp(-outer * outer / 2), math.exp(-inner * inner / 2)
        if low + uniform(word, 0) * (high - low) < math.exp(-x * x / 2):
            return x
        word = branch(word, 1)


@inline
def normal(stream: np.uint64, index: int) -> float:
    word = branch(stream, index)
    layer, x = _layer_point(word)
    return x if abs(x) < _EDGES[layer + np.uint64(1)] else _edge_normal(word)


@inline
def _two_normals(for_radius: Any, for_angle: Any) -> tuple[Any, Any]:
    """From two uniform numbers, by Box and Muller's method. Unlike the ziggurat it has no branch, and so vectorises."""
    radius, half = sqrt(-2 * log(for_radius)), math.pi * (for_angle - 0.5)
    sine, cosine = half * polynomial(half * half, _SINE), polynomial(half * half, _COSINE)
    return radius * (cosine * cosine - sine * sine), radius * 2 * sine * cosine


@inline
def fill_normals(stream: np.uint64, offset: int, out: Floats) -> None:
    """Fill an array of even length with normals, from the stream's words at `offset` and after."""
    for pair in range(len(out) >> 1):
        index = offset + 2 * pair
        out[2 * pair], out[2 * pair + 1] = _two_normals(uniform(stream, index), uniform(stream, index + 1))


@kernel
def fill_single_normals(streams: Array, index: int, out: Array) -> None:
    """Fill both halves of a single-precision matrix of lanes with normals, from each stream's word at `index`.

    The radius takes 40 bits of the word, which reach to 7.5 standard deviations, and the angle takes the others.
    """
    flat, count, half = out.ravel(), np.uint64(len(streams)), len(out) >> 1
    for at in range(count):
        word = branch(streams[at], index)
        # In halves, since AVX2 cannot turn whole numbers of 64 bits into floats.
        high, low = np.int32(word >> np.uint64(44)), np.int32((word >> np.uint64(24)) & np.uint64(2**20 - 1))
        flat[at] = np.float32(high) * np.float32(2**20) + np.float32(low)
        flat[count + at] = np.int32(word & np.uint64(2**24 - 1))
    for row in range(half):
        first, second = _two_normals((load(out, row) + 0.5) * 2.0**-40, load(out, half + row) * 2.0**-24)
        store(out, row, first)
        store(out, half + row, second)


@inline
def _large_gamma(stream: np.uint64, centre: float, spread: float) -> float:
    """Marsaglia and Tsang's method (2000), for the shape centre + 1/3, which must be at least 1."""
    index = 0
    while True:
        x, chance = normal(stream, index), uniform(stream, index + 1)
        root = 1 + spread * x
        cube, square = root * root * root, x * x
        if root > 0.5 and chance < 1 - (spread * square) ** 2 / 6:  # A lower bound of the test below.
            return centre * cube
        if root > 0 and math.log(chance) < square / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube
        index += 2


def gamma_constants(shape: Floats) -> tuple[Floats, Floats, Floats]:
    """The arguments of `gamma` for any positive shape."""
    centre = shape + (shape < 1) - 1 / 3
    return centre, 1 / np.sqrt(9 * centre), np.where(shape < 1, 1 / shape, 0.0)


@inline
def gamma(stream: np.uint64, centre: float, spread: float, power: float) -> float:
    """A gamma number. Of the stream's negative indices it uses only -2."""
    number = _large_gamma(stream, centre, spread)
    return number * uniform(stream, -2) ** power if power else number
