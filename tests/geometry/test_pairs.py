import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import Geod
from scipy.spatial.distance import pdist, squareform

from xmaxid.errors import InputError
from xmaxid.geometry.pairs import check_pair_choice, choose_pairs, pairs_from
from xmaxid.geometry.sites import Sites


def grid(x, y, spherical=True):
    return Sites(*(axis.ravel().astype(float) for axis in np.meshgrid(x, y)), spherical)


def links(pairs, label=None):
    ends = np.stack([pairs.first, pairs.second])
    return set(map(tuple, np.sort(ends if label is None else label[ends], axis=0).T.tolist()))


GLOBE = grid(np.arange(0, 360, 10), np.arange(-90, 91, 10))
POINTS = np.random.default_rng(0).random((600, 2))
PLANE = Sites(*POINTS.T, False)


def test_auto_is_all_pairs_up_to_150_sites():
    assert len(choose_pairs(PLANE.take(np.arange(150)))) == 150 * 149 // 2
    assert len(choose_pairs(PLANE.take(np.arange(151)))) <= 151 * 10


@given(st.integers(1, 30))
def test_every_site_has_its_nearest_neighbour_and_none_is_a_hub(count):
    pairs = choose_pairs(PLANE, count)
    nearest = np.argsort(squareform(pdist(POINTS)), axis=1)[:, 1]
    assert links(pairs) >= {tuple(sorted(pair)) for pair in enumerate(nearest)}
    assert 0.6 * count * 600 <= len(links(pairs)) == len(pairs) <= count * 600
    assert np.bincount(np.r_[pairs.first, pairs.second]).max() <= 2 * count + 5


def test_distances_spread_from_neighbours_to_the_whole_domain():
    distance = choose_pairs(grid(np.arange(100), np.arange(100), False)).distance
    assert np.all(np.histogram(distance, [1, 2, 4, 8, 16, 32, 64])[0] > 0.05 * len(distance)) and distance.max() > 100


@pytest.mark.parametrize("sites", [GLOBE, grid(np.arange(170, 190, 0.7), np.arange(-3, 3, 0.3))])
@pytest.mark.parametrize("cutoff", [None, 1500])
def test_site_order_and_longitude_convention_change_nothing(sites, cutoff):
    order = np.random.default_rng(1).permutation(len(sites))
    other = Sites((sites.x[order] + 180) % 360 - 180, sites.y[order], True)
    assert links(choose_pairs(other, "auto", cutoff), order) == links(choose_pairs(sites, "auto", cutoff))


def test_the_unit_of_a_plane_changes_nothing():
    sites = grid(np.arange(30), np.arange(20), False)
    other = Sites(sites.x * 0.1 + 5000, sites.y * 0.1, False)
    assert links(choose_pairs(other, 6, 0.5)) == links(choose_pairs(sites, 6, 5))


def test_pairs_cross_the_date_line_and_cells_at_a_pole_find_other_places():
    pairs = choose_pairs(GLOBE)
    near = pairs.take(pairs.distance < 1200)
    assert np.any((np.abs(GLOBE.x[near.first] - GLOBE.x[near.second]) == 350) & (np.abs(GLOBE.y[near.first]) < 80))
    apart = pairs.take(pairs.distance > 1)
    assert len(np.union1d(apart.first, apart.second)) == len(GLOBE)


def test_a_cutoff_keeps_exactly_the_pairs_within_it():
    assert np.sort(choose_pairs(PLANE, "all", 0.2).distance) == pytest.approx(
        np.sort(pdist(POINTS)[pdist(POINTS) <= 0.2])
    )
    some = choose_pairs(PLANE, 10, 0.2)
    assert some.distance.max() <= 0.2 and np.median(np.bincount(np.r_[some.first, some.second])) >= 10


@pytest.mark.parametrize("choose", [choose_pairs, check_pair_choice])
def test_all_pairs_of_a_large_grid_are_refused(choose):
    with pytest.raises(InputError, match=r"4,999,950,000.*pairs='auto'"):
        choose(grid(np.arange(1000), np.arange(100), False), "all")
    with pytest.raises(InputError, match=r"500,000,000 pairs.*at most pairs=50"):
        choose(grid(np.arange(1000), np.arange(100), False), 5000)


def test_many_geodesics_come_back_in_order():
    pairs = choose_pairs(GLOBE, "all")
    metres = Geod(ellps="WGS84").inv(
        *(axis[end] for end in (pairs.first, pairs.second) for axis in (GLOBE.x, GLOBE.y))
    )[2]
    assert len(pairs) == 233_586 and np.allclose(pairs.distance, metres / 1000)


@pytest.mark.parametrize("options", [{"pairs": "some"}, {"pairs": 0}, {"pairs": 2.5}, {"cutoff": 0}, {"cutoff": "far"}])
def test_bad_options_are_refused(options):
    with pytest.raises(InputError, match=next(iter(options))):
        choose_pairs(PLANE, **options)


def test_given_pairs_drop_zero_weights_and_refuse_negative_ones():
    assert links(pairs_from(PLANE, [0, 1], [2, 3], [0, 2.0])) == {(1, 3)}
    with pytest.raises(InputError, match="weights"):
        pairs_from(PLANE, [0], [1], [-1.0])


def test_the_check_counts_only_pairs_within_the_cutoff_and_builds_none(monkeypatch):
    monkeypatch.delattr("xmaxid.geometry.pairs.pairs_from")
    sites = grid(np.arange(100), np.arange(100), False)
    check_pair_choice(sites, "all", 3)
    with pytest.raises(InputError, match="the limit is") as refusal:
        check_pair_choice(sites, "all", 50)
    assert "Use <pairs>, " in refusal.value.message.spelled(lambda argument: f"<{argument.name}>")


LARGE = grid(np.arange(300), np.arange(200), False)


def test_auto_is_capped_and_keeps_every_scale_all_over_the_domain():
    pairs = choose_pairs(LARGE)
    assert 11_000 < len(links(pairs)) == len(pairs) <= 12_000 and len(pairs.renumbered()[0]) <= 2500
    assert np.all(np.histogram(pairs.distance, [1, 2, 4, 8, 16, 32, 64, 128, 400])[0] > 0.04 * len(pairs))
    near = pairs.take(pairs.distance == 1)
    assert np.histogram2d(LARGE.x[near.first], LARGE.y[near.first], 5)[0].min() >= 20
    assert 0.3 < np.mean(near.east == 0) < 0.7


def test_auto_is_ten_partners_up_to_the_cap_and_a_number_is_never_capped():
    sites = grid(np.arange(40), np.arange(30), False)
    assert links(choose_pairs(sites)) == links(choose_pairs(sites, 10))
    assert len(choose_pairs(grid(np.arange(60), np.arange(50), False), 10)) > 24_000


@pytest.mark.parametrize("cutoff", [1, 1.5, 5, 30, 100])
def test_the_cap_leaves_thousands_of_pairs_within_any_cutoff(cutoff):
    pairs = choose_pairs(LARGE, "auto", cutoff)
    assert 2000 < len(pairs) <= 12_000 and 0.8 * cutoff < pairs.distance.max() <= cutoff


def test_capped_pairs_ignore_site_order_and_longitude_convention():
    sites = grid(np.arange(0, 360, 4), np.arange(-90, 91, 4))
    order = np.random.default_rng(1).permutation(len(sites))
    other = Sites((sites.x[order] + 180) % 360 - 180, sites.y[order], True)
    assert links(choose_pairs(other), order) == links(choose_pairs(sites))
