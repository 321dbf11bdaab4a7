"""The pairwise copula log-likelihood, as a reduction over chunks of pairs."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.pair_chunks import Chunk, Sums, chunk_sums
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.usable_pairs import common_records
from xmaxid.geometry.pairs import Pairs
from xmaxid.parallel import Placed, map_here

PAIR_YEARS_PER_CHUNK = 2**17  # The size of a chunk changes the time of a sum, and its value only by rounding.
_FEWEST_PAIRS_PER_CHUNK = 16
_FEWEST_PAIR_YEARS_TO_SHARE = 50_000  # Half of these take a few times as long as the handling of a second chunk.
QUICK_ERROR = 5e-7  # A quick sum is off by up to about this for each pair-year of weight 1; see docs/accuracy.md.
_FEWEST_QUICK_PAIR_YEARS = 5_000  # With fewer, the exact sum takes about a millisecond, and nothing is to be gained.


@dataclass(frozen=True)
class PairData:
    """What a dependence model is fitted to.

    `scores` is [record, site], in [1e-6, 1 - 1e-6], with NaN for a gap. `columns` has the log range's terms but the
    intercept, by name and in the user's units; each broadcasts against `scores`.

    Records with one label in `cluster`, such as the days of a year, may depend on each other, while clusters are
    independent. By default each record is a cluster of its own.

    `nugget_columns` are those of a `NuggetModel`, as [record, 1]. A nugget that is estimated follows them.

    `density` takes the place of the family's `pair_terms`, for scores that are not those of yearly maxima.

    With `site_of`, each pair has two columns of its own, and a row is one time only within a pair. It holds the site
    of each column.

    Data that are `one_of_many` are fitted side by side with others, so nothing is gained by sharing them among cores.
    """

    scores: Floats
    columns: dict[str, Array]
    pairs: Pairs
    cluster: Array | None = None
    nugget_columns: dict[str, Floats] = field(default_factory=dict)
    density: Callable[..., Floats] | None = None
    site_of: Array | None = None
    one_of_many: bool = False

    def take_pairs(self, index: Array) -> "PairData":
        return replace(self, pairs=self.pairs.take(index))

    def paired_sites(self) -> tuple[Array, "PairData"]:
        """The sites that are in a pair, and the data of those alone."""
        sites, pairs = self.pairs.renumbered()
        columns, site_of = at_sites(self.columns, sites), None if self.site_of is None else self.site_of[sites]
        return sites, replace(self, scores=self.scores[:, sites], columns=columns, pairs=pairs, site_of=site_of)

    def blocks(self) -> list[slice]:
        """Runs of pairs of about equal work. They depend on the data's size alone, never on the scheduler."""
        records, sites = self.scores.shape
        # Pairs this few share little of the work that each site needs: they cost more, and lose nothing by a cut.
        is_sparse = _FEWEST_PAIRS_PER_CHUNK < len(self.pairs) < sites
        size = max(PAIR_YEARS_PER_CHUNK // max((2 if is_sparse else 1) * records, 1), _FEWEST_PAIRS_PER_CHUNK)
        count = -(-len(self.pairs) // size)
        is_worth_sharing = len(self.pairs) > 1 and len(self.pairs) * records >= _FEWEST_PAIR_YEARS_TO_SHARE
        if not self.one_of_many and (count > 1 or is_sparse or is_worth_sharing):
            count += count % 2  # An odd one would keep the other cores waiting.
        return [slice(len(self.pairs) * at // count, len(self.pairs) * (at + 1) // count) for at in range(count)]

    @functools.cached_property
    def _counts(self) -> tuple[int, Floats]:
        common, weight = common_records(self.scores, self.pairs)
        return int(common.sum(dtype=np.int64)), weight

    @property
    def pair_years(self) -> int:
        return self._counts[0]

    @property
    def record_weight(self) -> Floats:
        """The summed weight of each record's pairs."""
        return self._counts[1]

    @functools.cached_property
    def cluster_weight(self) -> Floats:
        return self.by_cluster(self.record_weight)

    @property
    def cluster_numbers(self) -> Array:
        """The number of each record's cluster, from 0."""
        return np.arange(len(self.scores)) if self.cluster is None else np.unique(self.cluster, return_inverse=True)[1]

    def by_cluster(self, by_record: Floats) -> Floats:
        """The sum over each cluster's records, along the first axis."""
        own = self.cluster_numbers
        sums = np.zeros((own.max(initial=-1) + 1, *by_record.shape[1:]))
        np.add.at(sums, own, by_record)
        return sums


class Likelihood:
    """Chunks of pairs, placed on the workers once. A call sends parameters and adds up small sums in a fixed order.

    A `quick` call may work in single precision.
    """

    def __init__(self, data: PairData) -> None:
        # Taking a few sites from an array in any other order would copy all of it, for each chunk.
        scores, *columns = (np.ascontiguousarray(array) for array in (data.scores, *data.columns.values()))
        make_chunk = functools.partial(
            Chunk,
            scores,
            columns,
            nugget_columns=data.nugget_columns,
            cluster=data.cluster_numbers,
            density=data.density,
        )
        chunks = map_here(make_chunk, [data.pairs.take(at) for at in data.blocks()])
        # The work of one chunk takes less time than a round trip to a cluster.
        self._chunks = Placed(chunks, here=len(data.pairs) * len(scores) <= PAIR_YEARS_PER_CHUNK)
        self._may_be_quick = data.density is None and len(data.pairs) * len(scores) >= _FEWEST_QUICK_PAIR_YEARS

    def has_quick(self, family: str) -> bool:
        """Whether a quick call differs from an exact one."""
        return self._may_be_quick and FAMILIES[family].quick_terms is not None

    def __call__(self, parameters: Parameters, wanted: tuple[int, ...] = (), quick: bool = False) -> Sums:
        quick = quick and self.has_quick(parameters.family)
        return functools.reduce(operator.add, self._chunks.map(chunk_sums, parameters, wanted, quick))


def log_likelihood(data: PairData, parameters: Parameters, quick: bool = False) -> float:
    """The weighted sum of the log copula density over the pair-years that exist."""
    _, paired = data.paired_sites()
    return Likelihood(paired)(parameters, (), quick).value if len(data.pairs) else 0.0
