"""The pairs of sites that a pairwise likelihood sums over."""

from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np
import scipy  # It imports scipy.spatial, which is slow, only on first use.

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError
from xmaxid.geometry.sampling import sample_sites
from xmaxid.geometry.sites import Sites
from xmaxid.parallel import map_tasks

ALL_PAIRS_UP_TO = 150  # That is 11,175 pairs, which is still a quick fit.
PAIRS_PER_SITE = 10  # In benchmarks/pair_design.py, this many give smaller errors than all pairs do.
MOST_AUTO_PAIRS = 12_000  # The years limit what pairs can tell. benchmarks/pair_design.py measures what this loses.
MOST_PAIRS = 5_000_000  # That is all pairs of 3,162 sites. A request for more is likely to be a slip.
_SMALLEST_GROUP = 8  # The narrowest ring has this many sites for each nearest neighbour, to reach past them.
# A capped choice has 500 patches of 5 sites: 5,000 pairs inside them, and 7 rings of 1,000 pairs between them.
_PATCHES, _PATCH_SIZE, _PATCH_RINGS = 500, 5, 7
_SITES_TO_COUNT = 200  # They give the mean number of sites within a cutoff to a few per cent.
_GEODESICS_PER_TASK = 2**15
_ROUNDING = 1 + 1e-9  # A pair exactly at the cutoff is within it, in any unit.


@dataclass(frozen=True)
class Pairs:
    """Site indices, a positive weight, and the separation east and north, in km or the plane's unit."""

    first: Array
    second: Array
    weight: Floats
    east: Floats
    north: Floats

    def __len__(self) -> int:
        return len(self.first)

    @property
    def distance(self) -> Floats:
        return np.sqrt(self.east**2 + self.north**2)

    def take(self, index: Array | slice) -> "Pairs":
        return Pairs(self.first[index], self.second[index], self.weight[index], self.east[index], self.north[index])

    def renumbered(self) -> tuple[Array, "Pairs"]:
        """The sites that are in a pair, and the same pairs by their position among those."""
        sites, ends = np.unique(np.concatenate([self.first, self.second]), return_inverse=True)
        first, second = ends.astype(np.int32).reshape(2, -1)
        return sites, replace(self, first=first, second=second)

    def among(self, sites: Array) -> "Pairs":
        """Pairs that are numbered by their position in `sites`, by the indices that `sites` holds."""
        return replace(self, first=sites[self.first], second=sites[self.second])


def pairs_from(sites: Sites, first: Array, second: Array, weight: Array | float, cutoff: float | None = None) -> Pairs:
    """The given pairs, without those of weight zero or further apart than `cutoff`."""
    _check_cutoff(cutoff)
    weights = np.broadcast_to(np.asarray(weight, dtype=float), np.shape(first))
    if not np.all(np.isfinite(weights) & (weights >= 0)):
        raise InputError("Pair weights must be finite and not negative. Give 0 to leave a pair out.")
    first, second = (np.asarray(index, dtype=np.int32)[weights > 0] for index in (first, second))
    pairs = Pairs(first, second, weights[weights > 0], *_separations(sites, first, second))
    return pairs if cutoff is None else pairs.take(pairs.distance <= cutoff * _ROUNDING)


def _separations(sites: Sites, first: Array, second: Array) -> Floats:
    tasks = max(len(first) // _GEODESICS_PER_TASK, 1) if sites.spherical else 1
    blocks = np.array_split(np.stack([first, second]), tasks, axis=1)
    return np.hstack(map_tasks(_separate, blocks, sites, progress=False))


def _separate(ends: Array, sites: Sites) -> Floats:
    return np.stack(sites.separation(*ends))


def choose_pairs(sites: Sites, pairs: str | int = "auto", cutoff: float | None = None) -> Pairs:
    """Choose pairs of weight 1 from the positions alone, no further apart than `cutoff`.

    `pairs` is `"all"`; a number of partners to find for each site, from its nearest neighbours out to the furthest
    sites; or `"auto"`, which is all pairs up to 150 sites, and 10 partners beyond. Where those would be over 12,000
    pairs, `"auto"` takes at most that many, in and between small patches that are spread over all the sites.
    """
    _check_cutoff(cutoff)
    partners = _partners(pairs, len(sites))
    if partners >= len(sites) - 1 and (cutoff is None or len(sites) <= ALL_PAIRS_UP_TO):
        _check_size(partners, len(sites), len(sites))
        return pairs_from(sites, *np.triu_indices(len(sites), 1), 1.0, cutoff)
    order, tree, radius, within = _search_tree(sites, cutoff)
    takes_all = partners >= within - 1
    if pairs == "auto" and len(sites) * ((within - 1) / 2 if takes_all else partners) > MOST_AUTO_PAIRS:
        links = _patch_links(tree, within)
    else:
        _check_size(partners, within, len(sites))
        leaves = scipy.spatial.KDTree(tree.data, leafsize=2).indices  # Sites close in this order are close in space.
        order, points = order[leaves], tree.data[leaves]
        if takes_all:
            links = scipy.spatial.KDTree(points).query_pairs(radius, output_type="ndarray").T
        else:
            links = _spread_links(points, partners, within)
    first, second = _distinct(links, len(sites))
    return pairs_from(sites, order[first], order[second], 1.0, cutoff)


def check_pair_choice(sites: Sites, pairs: str | int = "auto", cutoff: float | None = None) -> None:
    """Refuse what `choose_pairs` would refuse, without building any pair."""
    _check_cutoff(cutoff)
    partners = _partners(pairs, len(sites))
    if pairs != "auto":
        within = len(sites) if cutoff is None or len(sites) <= ALL_PAIRS_UP_TO else _search_tree(sites, cutoff)[-1]
        _check_size(partners, within, len(sites))


def _partners(pairs: str | int, count: int) -> int:
    if isinstance(pairs, str) and pairs in ("all", "auto"):
        return count if pairs == "all" or count <= ALL_PAIRS_UP_TO else PAIRS_PER_SITE
    if isinstance(pairs, Integral) and not isinstance(pairs, bool) and int(pairs) >= 1:
        return int(pairs)
    raise InputError(Argument("pairs", pairs), ' is not understood. Give "auto", "all", or a whole number a site.')


def _check_cutoff(cutoff: float | None) -> None:
    if cutoff is not None and (isinstance(cutoff, bool) or not isinstance(cutoff, Real) or not cutoff > 0):
        raise InputError(Argument("cutoff", cutoff), " must be a positive distance, in km or the plane's unit.")


def _check_size(partners: int, within: float, sites: int) -> None:
    """Refuse too many pairs. A site has on average `within` sites inside the cutoff, itself included."""
    auto, most = Argument("pairs", "auto"), max(3 * PAIRS_PER_SITE, MOST_PAIRS // max(sites, 1))
    if partners >= within - 1 and (count := sites * (within - 1) / 2) > MOST_PAIRS:
        cause = f"All pairs of these {sites:,} sites come to {count:,.0f}, and the limit is {MOST_PAIRS:,}. Use "
        some, cutoff = Argument("pairs", 2 * PAIRS_PER_SITE), Argument("cutoff")
        raise InputError(cause, auto, ", a number of pairs for each site such as ", some, ", or a short ", cutoff, ".")
    if most < partners < within - 1:
        cause = f" for each of {sites:,} sites comes to {partners * sites:,} pairs, which is too many. Use "
        raise InputError(Argument("pairs", partners), cause, auto, ", or at most ", Argument("pairs", most), ".")


def _snap(values: Floats, step: float) -> Floats:
    """Round away the noise of a change of unit. The odd offset keeps round numbers clear of the break points."""
    return np.floor(values / step + 1 / np.pi) * step


def _search_tree(sites: Sites, cutoff: float | None) -> tuple[Array, "scipy.spatial.KDTree", float, float]:
    """An order of the sites, a k-d tree of them in it, the cutoff in the tree's unit, and the mean count within that.

    The order is the same however sites were listed or longitudes named.
    """
    if sites.spherical:
        scale = 1.0
        snapped = Sites(_snap(sites.x, 2.0**-20) % 360, _snap(sites.y, 2.0**-20), True)
    else:
        scale = float(max(np.ptp(sites.x), np.ptp(sites.y))) or 1.0
        x, y = (_snap((axis - axis.min()) / scale, 2.0**-26) for axis in (sites.x, sites.y))
        snapped = Sites(x, y, False)
    order = np.lexsort((snapped.x, snapped.y))
    points = np.round(snapped.take(order).cartesian(), 9)  # All cells at a pole become one point.
    tree = scipy.spatial.KDTree(points)
    if cutoff is None:
        return order, tree, np.inf, len(sites)
    radius = cutoff * 1.001 / scale  # Chords are shorter than geodesics.
    sample = snapped.take(order).sample(np.arange(len(sites)), _SITES_TO_COUNT)
    within = tree.query_ball_point(points[sample], radius, return_length=True)
    return order, tree, radius, float(within.mean())


def _spread_links(points: Floats, partners: int, largest_group: float) -> Array:
    """Link each point to its nearest neighbours, and to one point in each of a series of ever wider groups."""
    nearest = max(partners // 4, 1)
    sizes = np.geomspace(largest_group, min(_SMALLEST_GROUP * nearest, largest_group), partners - nearest)
    random = np.random.RandomState(0)  # Unlike a Generator's, its stream is the same in every NumPy release.
    rings = [_ring_links(len(points), size, random) for size in sizes]
    return np.hstack([_nearest_links(points, nearest), *rings])


def _patch_links(tree: "scipy.spatial.KDTree", largest_group: float) -> Array:
    """Link all the points of each patch, and join the patches in rings of ever wider groups.

    A patch is a centre, its nearest neighbour, one of the next three, and two points from there to about the next
    patch. So every scale has pairs, all over the domain, and yet few points are needed.
    """
    random, inside = np.random.RandomState(0), np.triu_indices(_PATCH_SIZE, 1)
    has_rings = largest_group > _SMALLEST_GROUP * tree.n / _PATCHES  # Else a cutoff keeps the patches apart.
    count = _PATCHES if has_rings else MOST_AUTO_PAIRS // len(inside[0])
    # Sites that are close in the tree's order are close in space.
    centres = tree.indices[sample_sites(np.arange(tree.n), count)]
    furthest = max(2 * tree.n / count, 2 * _SMALLEST_GROUP)
    edges = np.minimum([1, 2, 5, np.sqrt(5 * furthest), furthest], max(largest_group, 2))
    ranks = edges[:-1] * (edges[1:] / edges[:-1]) ** random.random_sample((len(centres), _PATCH_SIZE - 1))
    # The centre itself is the query's first neighbour.
    others = [tree.query(tree.data[at], own + 1)[1] for at, own in zip(centres, ranks.astype(int), strict=True)]
    patches = np.column_stack([centres, others])
    links = [np.stack([patches[:, end].ravel() for end in inside])]
    sizes = np.geomspace(2 * count * largest_group / tree.n, _SMALLEST_GROUP, _PATCH_RINGS) if has_rings else ()
    for ring, size in enumerate(sizes):
        members = patches[:, [2 * ring % _PATCH_SIZE, (2 * ring + 1) % _PATCH_SIZE]].ravel()
        links.append(members[_ring_links(len(members), size, random)])
    return np.hstack(links)


def _nearest_links(points: Floats, count: int) -> Array:
    """Link each point to the nearest other places, and to the first point at its own place."""
    order = np.lexsort(points.T)
    places = np.sort(order[np.r_[True, np.any(np.diff(points[order], axis=0) != 0, axis=1)]])
    ranks = np.arange(1, min(count + 1, len(places)) + 1)
    neighbours = places[scipy.spatial.KDTree(points[places]).query(points, ranks)[1]]
    return np.stack([np.repeat(np.arange(len(points)), len(ranks)), neighbours.ravel()])


def _ring_links(count: int, size: float, random: np.random.RandomState) -> Array:
    """Cut the order into groups of about `size` and join each in a random ring, so that no site becomes a hub."""
    group = np.arange(count) * max(round(count / size), 1) // count
    shuffled = np.argsort(group + random.random_sample(count), kind="stable")
    starts = np.flatnonzero(np.diff(group, prepend=-1))
    following = np.arange(1, count + 1)
    following[np.r_[starts[1:], count] - 1] = starts
    return np.stack([shuffled, shuffled[following]])


def _distinct(links: Array, count: int) -> tuple[Array, Array]:
    """Each pair of different points once, sorted, so that a run of pairs touches few sites."""
    low, high = links.min(axis=0).astype(np.int64), links.max(axis=0)
    keys = np.sort((low * count + high)[low != high])
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)
