"""Evaluate a function of the margins block by block, at once or lazily."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Covariates, at_sites
from xmaxid.labelled import chunks
from xmaxid.labelled.layout import Frame
from xmaxid.margins.protocol import ParametricMargins
from xmaxid.margins.recording import Recording
from xmaxid.parallel import compute, map_here, map_tasks
from xmaxid.parallel.allocator import reusing_memory
from xmaxid.parallel.chunked import Chunked

# Much of the work is by place, however few the rows. So a large map is cut into enough blocks to keep threads busy.
_FEWEST_BLOCKS, _FEWEST_PLACES = 4, 2_000


@dataclass(frozen=True)
class Question:
    """What is asked at some places. Matrices are [row, place], of length 1 along an axis on which they do not vary."""

    climates: Sequence[Covariates]
    site: Array  # The index of each place among the fitted sites.
    asked: Any  # Such as return periods or values. Before the question is split into blocks, they may be `Chunked`.
    blank: Array  # To add to a result: NaN at a place that gets no answer, else 0.
    recording: Recording = field(default_factory=Recording)  # If the fitted values are what is asked about.
    columns: Array | slice = field(default_factory=lambda: slice(None))  # Which of all the places a block holds.

    @property
    def climate(self) -> Covariates:
        (climate,) = self.climates
        return climate

    def take(self, places: Array) -> "Question":
        """The same at some of a block's places."""
        held = at_sites({"asked": self.asked, "blank": self.blank}, places)
        climates = [at_sites(climate, places) for climate in self.climates]
        columns = np.r_[self.columns][places]
        return Question(climates, self.site[:, places], **held, recording=self.recording.take(places), columns=columns)


Evaluator = Callable[[Sequence[ParametricMargins], Question], Sequence[Array]]


@dataclass(frozen=True)
class _Block:
    margins: Sequence[ParametricMargins]
    question: Question
    rows: tuple[int, ...]
    columns: tuple[int, ...]


@reusing_memory()
def _answer(block: _Block, function: Evaluator, asked: Array | None = None, record: Array | None = None) -> list[Array]:
    """`asked` and the margins' fitted values, `record`, come by themselves if they were in chunks."""
    margins = block.margins if record is None else [block.margins[0].with_values(record), *block.margins[1:]]
    question = block.question if asked is None else replace(block.question, asked=asked)
    flat = (math.prod(block.rows), math.prod(block.columns))
    results = (np.array(np.broadcast_to(result, flat)) for result in function(margins, question))
    return [result.reshape(*block.rows, *block.columns) for result in results]


def by_blocks(
    function: Evaluator,
    margins: Sequence[ParametricMargins],
    question: Question,
    frame: Frame,
    outputs: int,
    *,
    lazy: bool = False,
    cheap: bool = False,
    draws: int = 0,
    progress: bool | None = None,
) -> list[xr.Variable]:
    """The `outputs` float results of `function(margins, question)`, on all the dimensions of `frame`.

    Margins after the first are refits of it. A `cheap` function needs no bounds, and so no fitted values.
    `draws` counts those that the function holds for each answer, which make its blocks smaller.
    """
    rows, (length, *rest) = tuple(frame.rows.values()), tuple(frame.columns.values()) or (1,)
    width, task = math.prod(rest), (ParametricMargins if cheap or not margins else margins[0]).values_a_task
    step = max(1, task // (frame.shape[0] * width * max(1, max(draws, len(margins)) // 8)))
    step = min(step, max(_FEWEST_PLACES // width, math.ceil(length / _FEWEST_BLOCKS)))
    is_chunked = isinstance(question.asked, Chunked)
    if (record := margins[0].chunked_values if margins else None) is not None:
        margins = [own.with_values(np.empty((0, record.shape[1]))) for own in margins]
    blocks, reads = [], []
    for start in range(0, length, step):
        stop = min(start + step, length)
        columns = slice(start * width, stop * width)
        site, climates = question.site[:, columns], [at_sites(climate, columns) for climate in question.climates]
        later = question.asked.later(np.arange(columns.start, columns.stop)) if is_chunked else None
        values = None if record is None or cheap else record.later(margins[0].sites_behind(site, climates[0]))
        reads.append((later, values))
        narrowed, site = margins[0].narrowed(margins[1:], site, climates[0]) if margins else ((), site)
        held = at_sites({"asked": np.zeros((1, 1)) if is_chunked else question.asked, "blank": question.blank}, columns)
        own = Question(climates, site, **held, recording=question.recording.take(columns), columns=columns)
        blocks.append(_Block(narrowed, own, rows, (stop - start, *rest)))
    if frame.columns and (lazy or math.prod(frame.shape) > chunks.MOST_LOADED_VALUES):
        results: Sequence[Any] = _lazily(function, blocks, reads, outputs)
    elif is_chunked or record is not None:
        results = compute(*_lazily(function, blocks, reads, outputs), label="Evaluating", progress=progress)
    else:
        run = map_here if cheap else partial(map_tasks, label="Evaluating", progress=progress)
        results = [np.concatenate(parts, len(rows)) for parts in zip(*run(_answer, blocks, function), strict=True)]
    sizes = {**frame.rows, **frame.columns}
    return [xr.Variable(tuple(sizes), result.reshape(tuple(sizes.values()))) for result in results]


def _lazily(function: Evaluator, blocks: Sequence[_Block], reads: Sequence[Any], outputs: int) -> list[Any]:
    import dask
    import dask.array

    parts = []
    for block, read in zip(blocks, reads, strict=True):
        task = dask.delayed(_answer)(dask.delayed(block, traverse=False), function, *read)
        parts.append([dask.array.from_delayed(task[at], block.rows + block.columns, float) for at in range(outputs)])
    return [dask.array.concatenate(own, len(blocks[0].rows)) for own in zip(*parts, strict=True)]
