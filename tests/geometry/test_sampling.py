import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from xmaxid.geometry.sampling import curve_order
from xmaxid.geometry.sites import Sites


def grid(size):
    return [axis.ravel().astype(float) for axis in np.indices((size, size))]


def test_the_curve_steps_from_each_cell_to_a_neighbour():
    x, y = grid(16)
    order = curve_order(x, y)
    assert (np.hypot(np.diff(x[order]), np.diff(y[order])) == 1).all()


@given(st.integers(0, 1000), st.integers(1, 250))
def test_the_order_of_sites_and_the_convention_of_longitudes_change_nothing(seed, most):
    rng = np.random.default_rng(seed)
    lon, lat, order = rng.integers(-160, 160, 200) / 8, rng.uniform(40, 60, 200), rng.permutation(200)
    first = Sites(lon, lat, True).sample(np.arange(200), most)
    second = Sites(lon[order] % 360, lat[order], True).sample(np.arange(200), most)
    assert len(set(first)) == min(most, 200)
    assert sorted(order[second]) == first.tolist()


def test_every_part_of_a_grid_gets_its_share():
    x, y = grid(64)
    chosen = Sites(x, y, False).sample(np.arange(len(x)), 256)
    assert (np.histogram2d(x[chosen], y[chosen], 4, [[0, 64], [0, 64]])[0] == 16).all()
    assert len(set(x[chosen] % 4)) == 4
