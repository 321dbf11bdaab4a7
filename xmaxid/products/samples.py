"""Many independent draws as one variable, in memory or lazily."""

import math
import uuid
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Protocol, Self

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError
from xmaxid.limits import CHUNKS, DRAWS, check_limit, check_sizes
from xmaxid.parallel import map_tasks
from xmaxid.parallel.jobs import one_copy
from xmaxid.resampling.drawing import in_fields, spans
from xmaxid.scene.arguments import check_count

MOST_BYTES = 8e9  # Without chunks the fields are held in memory, and this is about all that a laptop can spare.
_CHUNK_BYTES, _CHUNK_SECONDS = 2**24, 10.0  # An automatic chunk is within both. The draws do not depend on them.


class Draws(Protocol):
    """Draw i is of climate i modulo the number of climates, so that every sample of every climate is independent."""

    @property
    def cost(self) -> float:
        """About the seconds of one draw."""

    def draw(self, span: tuple[int, int]) -> Floats:
        """The draws from the first number up to the second, along the first axis."""


@dataclass(frozen=True)
class Samples:
    """`n` samples of each climate on `rows`, where one draw has the sizes `each`."""

    n: int
    rows: dict[str, int]
    each: dict[str, int]
    is_lazy: bool
    chunk: int | None  # The samples in a chunk, or None if that is left to the package.

    @classmethod
    def of(cls, n: int, rows: dict[str, int], each: dict[str, int], chunks: Any) -> Self:
        """From the user's arguments, which are checked."""
        n, climates, values = check_count(n), math.prod(rows.values()), math.prod(each.values())
        chunk = None if chunks is None else _chunk_size(chunks, n)
        if chunks is None and 8 * n * climates * values > MOST_BYTES:
            raise InputError(
                f"{n} samples of {values} values in {climates} climates need {8e-9 * n * climates * values:.0f} GB. "
                "Lower n, choose one year=, or pass chunks='auto' and reduce the lazy result or write it to a file."
            )
        check_sizes({"sample": n}, bytes_each=32)  # Even lazy fields have their numbers in memory.
        check_sizes({**rows, **each}, bytes_each=64)
        check_sizes({"sample": n, **rows, **each}, bytes_each=8 if chunks is None else 0, limit=DRAWS)
        check_limit(n // (chunk or n), CHUNKS, "The result", "chunks", "Put more samples in a chunk.")
        return cls(n, rows, each, chunks is not None, chunk)

    @property
    def climates(self) -> int:
        return math.prod(self.rows.values())

    def variable(self, draws: Draws, attrs: Mapping[str, Any], progress: bool | None) -> xr.Variable:
        values = self._lazy(draws) if self.is_lazy else self._in_memory(draws, progress)
        return xr.Variable(("sample", *self.rows, *self.each), values, attrs)

    def _in_memory(self, draws: Draws, progress: bool | None) -> Floats:
        fields = np.empty((self.n * self.climates, math.prod(self.each.values())))
        tasks = spans(len(fields), draws.cost)

        def keep(task: int, holder: list[Floats]) -> None:
            part = holder.pop()
            fields[slice(*tasks[task])] = part.reshape(len(part), -1)

        map_tasks(_draw, tasks, draws, progress=progress, on_result=keep, **in_fields(tasks))
        return fields.reshape(self.n, *self.rows.values(), *self.each.values())

    def _lazy(self, draws: Draws) -> Any:
        """All tasks share one copy of `draws`, and so the simulator's tables."""
        import dask.array  # It is slow to import.

        bytes_each = 8 * math.prod(self.each.values()) * self.climates
        size = samples_a_chunk(self.chunk or "auto", self.n, bytes_each, draws.cost * self.climates)
        samples, shared = dask.array.arange(self.n, chunks=min(size, self.n)), one_copy(draws)
        shape = (*self.rows.values(), *self.each.values())
        axes, sizes = range(1, 1 + len(shape)), (*samples.chunks, *shape)
        meta, label = np.empty((0,) * len(sizes)), f"simulate-{uuid.uuid4().hex}"
        return samples.map_blocks(
            _chunk, shared, self.climates, shape, name=label, new_axis=axes, chunks=sizes, meta=meta
        )


def _draw(span: tuple[int, int], draws: Draws) -> list[Floats]:
    """In a list that the caller empties. Dask keeps each result to the end, which would hold the fields twice."""
    return [draws.draw(span)]


def _chunk(samples: Array, draws: Draws, climates: int, shape: tuple[int, ...]) -> Floats:
    start, stop = (int(sample) * climates for sample in (samples[0], samples[-1] + 1))
    return draws.draw((start, stop)).reshape(len(samples), *shape)


def samples_a_chunk(chunks: Any, n: int, bytes_each: float, seconds_each: float) -> int:
    """From the user's argument, which may leave it to the package."""
    return _chunk_size(chunks, n) or max(int(min(_CHUNK_BYTES / bytes_each, _CHUNK_SECONDS / seconds_each)), 1)


def _chunk_size(chunks: Any, n: int) -> int | None:
    size = chunks.get("sample", "auto") if isinstance(chunks, Mapping) and set(chunks) <= {"sample"} else chunks
    if size is True or (isinstance(size, str) and size == "auto"):
        return None
    if isinstance(size, Integral) and (int(size) > 0 or size == -1):
        return n if size == -1 else int(size)
    raise InputError(
        f'chunks={chunks!r} is not understood. A field is drawn whole, so give "auto", the number of samples in a '
        'chunk, or {"sample": that number}.'
    )


def sample_labels(n: int) -> dict[Hashable, xr.Variable]:
    return {"sample": xr.Variable("sample", np.arange(n), {"long_name": "number of the simulated field"})}
