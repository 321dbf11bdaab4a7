"""Random numbers addressed by position, with no state.

A stream is one 64-bit word. Its k-th number is a hash of the word and k (SplitMix64), and `branch` names a new stream
by an index. So a number depends on the seed and on what it is for, never on what was drawn before it. That makes a
sample independent of chunking, and gives two climates the same random numbers.
"""

import math

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import inline, kernel

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_LAYERS = 256
_TAIL = 3.6541528853610088  # Where the tail starts if 256 layers of equal area are to close at the mode.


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


@kernel
def chi_square(stream: np.uint64, freedom: float) -> float:
    """Marsaglia and Tsang's gamma method, for any positive degrees of freedom."""
    shape, boost = freedom / 2, 2.0
    if shape < 1:
        boost *= math.exp(math.log(uniform(stream, 0)) / shape)
        shape += 1
    centre = shape - 1 / 3
    spread = 1 / math.sqrt(9 * centre)
    index = 1
    while True:
        x, chance = normal(stream, index), uniform(stream, index + 1)
        root = 1 + spread * x
        cube, square = root * root * root, x * x
        if root > 0 and (
            chance < 1 - 0.0331 * square * square
            or math.log(chance) < square / 2 + centre * (1 - cube + math.log(cube))
        ):
            return boost * centre * cube
        index += 2
