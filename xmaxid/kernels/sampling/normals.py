"""Standard normal values that belong to numbered samples."""

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.kernels.options import kernel
from xmaxid.kernels.sampling.streams import branch, fill_normals, sample_stream


@kernel
def sample_normals(key: Array, samples: Array, purpose: int, count: int) -> Floats:
    """As [sample, count]. Each `purpose` has values of its own."""
    normals = np.empty((len(samples), count + count % 2))
    for row, sample in enumerate(samples):
        fill_normals(branch(sample_stream(key, sample), purpose), 0, normals[row])
    return normals[:, :count]
