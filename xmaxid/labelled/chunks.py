"""Which maxima stay in their chunks, and their matrix [record, site]."""

import math

import xarray as xr

from xmaxid.labelled.layout import Frame
from xmaxid.parallel import checksums, chunked
from xmaxid.parallel.chunked import Chunked, Values

MOST_LOADED_VALUES = 5_000_000  # 40 MB. Fewer are quicker to load once than to read again at each step.
_REDUCTION = 20  # Daily data are at least 28 times as many as their yearly maxima.


def stays_in_chunks(maxima: xr.Variable) -> bool:
    """Maxima that are still to be found in daily data do not, or every step would read those data again."""
    if maxima.chunks is None or maxima.size <= MOST_LOADED_VALUES:
        return False
    graph = maxima.data.dask
    shapes = {name: (layer.collection_annotations or {}).get("shape") for name, layer in graph.layers.items()}
    first = [shape for name, shape in shapes.items() if shape and not any(map(shapes.get, graph.dependencies[name]))]
    return sum(map(math.prod, first)) < _REDUCTION * maxima.size


def watched(maxima: xr.Variable) -> xr.Variable:
    """Maxima that stay in chunks are read again and again. These refuse to be, once their source has changed."""
    return maxima.copy(data=checksums.watched(maxima.data)) if stays_in_chunks(maxima) else maxima


def values_of(maxima: xr.Variable, frame: Frame) -> Values:
    """`frame.matrix(maxima)`, without loading what stays in chunks."""
    if not stays_in_chunks(maxima):
        return frame.matrix(maxima)
    array = maxima.transpose(*frame.rows, *frame.columns).data
    first, length = next(iter(frame.columns.items()))
    step = max(chunked.VALUES_A_BLOCK * length // maxima.size, 1)
    sizes = [step if dim == first else -1 for dim in (*frame.rows, *frame.columns)]
    blocks = array.rechunk(sizes, method="tasks")  # A cluster's own method would tie the model to that cluster.
    widths = tuple(size * frame.shape[1] // length for size in blocks.chunks[len(frame.rows)])
    return Chunked(blocks.reshape(frame.shape).rechunk((-1, widths), method="tasks"))
