"""The figures of a tree of models."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly
from xmaxid import InputError


@pytest.fixture(scope="module")
def tree(network):
    growth = xr.DataArray([[1.5, 1.0], [3.0, 2.0]], {"season": ["DJF", "JJA"], "window": [5, 1]})
    sums = (network.isel(station=slice(6)) * growth).assign_attrs(units="mm")
    with quietly():
        return sums.maxid.fit(by=["season", "window"], model="gaussian", margins="local")


def titles(figure):
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


def test_a_map_has_a_panel_for_each_label(tree):
    expected = [f"season = {season}, window = {days}" for season in ("DJF", "JJA") for days in (5, 1)]
    for figure in (tree.maxid.plot.return_level(100), tree.maxid.plot.dependence_range()):
        assert [title[: len(expected[0])] for title in titles(figure)] == expected


def test_other_figures_have_a_panel_or_a_figure_each(tree):
    winter = tree["DJF"].maxid.plot
    assert [title.splitlines()[0] for title in titles(winter.return_curve())] == ["window 5", "window 1"]
    assert list(winter.diagnostics(sets=0)) == ["window 5", "window 1"]


def test_durations_show_the_levels_and_their_rates(tree):
    station = tree["DJF/1"]["station"].values[2]
    figure = tree.maxid.plot.durations(station, [10, 100], year=2000)
    levels = tree.maxid.return_level([10, 100], year=2000)["return_level"].sel(station=station, window=[1, 5])
    assert titles(figure) == ["season = DJF"] * 2 + ["season = JJA"] * 2
    depth, intensity = (ax.lines[1] for ax in figure.axes[2:])
    expected = levels.sel(season="JJA", period=100).values.ravel()
    np.testing.assert_allclose(depth.get_xydata(), np.c_[[1, 5], expected])
    np.testing.assert_allclose(intensity.get_ydata(), expected / [1, 5])
    with pytest.raises(InputError, match="needs sums over several windows"):
        tree.maxid.sel(window=1).maxid.plot.durations()
