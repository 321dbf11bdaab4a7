"""Cubic curves over the standard Gumbel scale."""

import math

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import kernel

# The nodes are even in the root of (value + 4), so they are closest in the lower tail, where probabilities change
# fastest. They run from -3 to 21, and under one value in 400 million lies outside.
_ORIGIN, _NODES_A_UNIT, _NODES = -4.0, 4, 17
GUMBEL_NODES = _ORIGIN + (1 + np.arange(_NODES) / _NODES_A_UNIT) ** 2


@kernel
def along_curves(curves: Floats, index: Array, gumbel: Floats) -> Floats:
    """Each `gumbel` value's height on its curve, whose `index` repeats. Beyond the nodes a curve is level.

    `curves` are [curve, node, height or slope], with slopes from one node to the next.
    """
    heights = np.empty(len(gumbel))
    for start in range(0, len(gumbel), len(index)):
        for entry, curve in enumerate(index):
            value = gumbel[start + entry]
            if math.isnan(value):
                heights[start + entry] = math.nan
                continue
            position = min((math.sqrt(max(value - _ORIGIN, 1.0)) - 1) * _NODES_A_UNIT, _NODES - 1)
            node = min(int(position), _NODES - 2)
            share, rise = position - node, curves[curve, node + 1, 0] - curves[curve, node, 0]
            bend = (1 - share) * (curves[curve, node, 1] - rise) - share * (curves[curve, node + 1, 1] - rise)
            heights[start + entry] = curves[curve, node, 0] + share * (rise + (1 - share) * bend)
    return heights
