"""A compact form of the block [site, effect, shared coefficient] of a matrix over the coefficients.

At one site, all the columns of a surface are constants. So the site's effects meet all of that surface's coefficients
through one number, which its columns there multiply. That number is the surface's *channel*. Each other coefficient is
a channel of its own. A *block* here is [site, effect, channel], which is about a twentieth of the whole.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xmaxid.arrays import Array, Floats


class Surface(NamedTuple):
    """The positions of its coefficients, and its columns [site, column]."""

    where: Array
    columns: Floats


class Channels:
    """Those of `size` shared coefficients: first the `surfaces`, then each of the `others` in its order."""

    def __init__(self, size: int, surfaces: Sequence[Surface] = ()) -> None:
        self.size, self.surfaces = size, surfaces
        is_other = np.ones(size, bool)
        for where, _ in surfaces:
            is_other[where] = False
        self.others = np.flatnonzero(is_other)

    def whole(self, block: Floats) -> Floats:
        """As [site, effect, coefficient]."""
        result = np.empty((*block.shape[:2], self.size))
        result[..., self.others] = block[..., len(self.surfaces) :]
        for channel, (where, columns) in enumerate(self.surfaces):
            result[..., where] = block[..., channel, None] * columns[:, None]
        return result

    def to_effects(self, block: Floats, vectors: Floats) -> Floats:
        """The product [site, effect, vector] with `vectors` [coefficient, vector]."""
        result = (self._of_others(block) @ vectors[self.others]).reshape(*block.shape[:2], vectors.shape[1])
        if self.surfaces:
            at_sites = np.stack([columns @ vectors[where] for where, columns in self.surfaces], axis=1)
            result += block[..., : len(self.surfaces)] @ at_sites
        return result

    def to_shared(self, block: Floats, vectors: Floats) -> Floats:
        """The transpose's product [coefficient, vector] with `vectors` [site, effect, vector]."""
        result = np.empty((self.size, vectors.shape[-1]))
        result[self.others] = self._of_others(block).T @ vectors.reshape(-1, vectors.shape[-1])
        at_sites = block[..., : len(self.surfaces)].mT @ vectors
        for channel, (where, columns) in enumerate(self.surfaces):
            result[where] = columns.T @ at_sites[:, channel]
        return result

    def product(self, left: Floats, right: Floats) -> Floats:
        """The transpose of one block times another, as [coefficient, coefficient]. It must be symmetric."""
        count = len(self.surfaces)
        at_sites = left[..., :count].mT @ right
        # The result is first filled with the coefficients in the order of their channels.
        positions = [*(where for where, _ in self.surfaces), self.others]
        ends = np.cumsum([len(where) for where in positions])
        spans = [slice(end - len(where), end) for where, end in zip(positions, ends, strict=True)]
        result = np.empty((self.size, self.size))
        result[spans[-1], spans[-1]] = self._of_others(left).T @ self._of_others(right)
        for first, (_, columns) in enumerate(self.surfaces):
            later = [at_sites[:, first, at, None] * self.surfaces[at].columns for at in range(first, count)]
            for span, weighted in zip(spans[first:], [*later, at_sites[:, first, count:]], strict=True):
                result[span, spans[first]] = weighted.T @ columns
                result[spans[first], span] = result[span, spans[first]].T
        order = np.argsort(np.concatenate(positions))
        return result.take(order, axis=0).take(order, axis=1)

    def _of_others(self, block: Floats) -> Floats:
        """[site and effect, coefficient]"""
        return block.reshape(-1, block.shape[-1])[:, len(self.surfaces) :]
