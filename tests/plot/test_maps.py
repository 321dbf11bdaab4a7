import subprocess
import sys
from itertools import pairwise
from unittest import mock

import cartopy.crs as ccrs
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from matplotlib.collections import QuadMesh
from matplotlib.text import Text

import xmaxid
from xmaxid.geometry.sites import Sites
from xmaxid.model.model import Model
from xmaxid.plot.maps import outlines
from xmaxid.scene.cells import cell_index
from xmaxid.scene.extrapolation import outside_network
from xmaxid.scene.map_grid import is_near

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")


def on_map(ax, lon, lat):
    if not hasattr(ax, "projection"):
        return np.column_stack([lon, lat])
    return ax.projection.transform_points(ccrs.PlateCarree(), np.asarray(lon, float), np.asarray(lat, float))[:, :2]


def colours_at(ax, lon, lat):
    (image,) = ax.images
    pixels, (left, right, bottom, top) = image.get_array(), image.get_extent()
    column, row = ((on_map(ax, lon, lat) - (left, bottom)) / (right - left, top - bottom) * pixels.shape[1::-1]).T
    return np.asarray(pixels[row.astype(int), column.astype(int)]) / 255


def colours_of(bar, values):
    """What a reader looks up on the colour bar."""
    (steps,) = bar.findobj(QuadMesh)
    return steps.to_rgba(np.ma.masked_invalid(np.asarray(values)))


def assert_shows(ax, bar, field, x="lon", y="lat"):
    lon, lat, values = (each.values.ravel() for each in xr.broadcast(field[x], field[y], field))
    right = np.isclose(colours_at(ax, lon, lat), colours_of(bar, values), atol=0.005).all(axis=1)
    assert right.all()


POLE = {"grid_mapping_name": "rotated_latitude_longitude", "grid_north_pole_longitude": -162.0}
GRIDS = {
    "world": {"lat": np.arange(-75.0, 90, 30), "lon": np.arange(0.0, 360, 40)},
    "date line": {"lat": np.arange(60.0, 50, -2), "lon": [-178.0, -174, 170, 174, 178]},
    "north pole": {"lat": [70.0, 78, 86], "lon": np.arange(0.0, 360, 45)},
    "south pole": {"lat": [-86.0, -78, -70], "lon": np.arange(-180.0, 180, 45)},
    "rotated": {
        "rlat": np.arange(-4.0, 4, 2),
        "rlon": np.arange(-20.0, -10, 2),
        "pole": ((), 0, {**POLE, "grid_north_pole_latitude": 39.25}),
    },
    "rotated over the pole": {
        "rlat": np.arange(-9.0, 10, 6),
        "rlon": np.arange(-9.0, 10, 6),
        "pole": ((), 0, {**POLE, "grid_north_pole_latitude": 0.0}),
    },
    "plane": {"y": np.arange(4.0), "x": np.arange(5.0)},
}


@pytest.mark.parametrize("name", GRIDS)
def test_every_cell_has_the_colour_of_its_value(record, name):
    fit = record(GRIDS[name]).maxid.fit_margins(margins="local")
    ax, bar = fit.maxid.plot.return_level(20, year=2000).axes
    assert_shows(ax, bar, fit.maxid.return_level(20, year=2000).return_level, *("xy" if name == "plane" else ()))
    assert bar.get_xlabel() == "Predictive return level of txx (°C)"


def test_the_default_map_is_of_the_land_in_the_last_year_and_is_hatched_where_extrapolated(model, drawn):
    figure = model.maxid.plot.return_level()
    ax, bar = figure.axes
    levels = model.maxid.return_level(100, at="map", year=2020).isel(lon=slice(2, None, 5), lat=slice(2, None, 5))
    levels = levels.stack(cell=("lat", "lon"))
    places = Sites(levels.lon.values, levels.lat.values, True)
    levels = levels.isel(cell=is_near(Model.read(model).sites, places, outside_network(Model.read(model), places)))
    assert ax.get_title() == "100-year level, 2020"
    assert levels.return_level.isnull().any()
    assert_shows(ax, bar, levels.return_level)
    lon, lat, marks = (each.values.ravel() for each in xr.broadcast(levels.lon, levels.lat, levels.extrapolated))
    rings = drawn(figure, "extrapolated")[0].get_path().to_polygons()
    crossed = sum(pyplot.Polygon(ring).get_path().contains_points(on_map(ax, lon, lat)).astype(int) for ring in rings)
    assert 0 < marks.sum() < marks.size
    np.testing.assert_array_equal(crossed % 2 == 1, marks)


def test_a_change_is_the_second_year_less_the_first_on_a_scale_centred_on_zero(record):
    fit = record(GRIDS["date line"]).maxid.fit_margins(margins="local", trend="year")
    figure = fit.maxid.plot.return_level([10, 100], year=[1981, 2020])
    assert [ax.get_title() for ax in figure.axes[3:6]] == [
        "100-year level, 1981",
        "100-year level, 2020",
        "Change, 1981 to 2020 (not significant)",
    ]
    levels = fit.maxid.return_level(100, year=[1981, 2020]).return_level
    assert_shows(figure.axes[3], figure.axes[6], levels.sel(year=1981))
    change = levels.sel(year=2020) - levels.sel(year=1981)
    assert_shows(figure.axes[5], figure.axes[7], change)
    assert sum(figure.axes[7].get_xlim()) == pytest.approx(0)
    assert_shows(*fit.maxid.plot.return_level(year=[1981, 2020], change=True).axes, change)


def test_a_uniform_change_is_given_as_a_number(model, texts):
    changes = model.maxid.return_level(100, year=[1981, 2020])["return_level"].diff("year")
    span = f"is {changes.min().item():+.3g} to {changes.max().item():+.3g} °C everywhere"
    assert span in " ".join(texts(model.maxid.plot.return_level(year=[1981, 2020], at=None)))
    figure = model.maxid.plot.return_level(year=[1981, 2020], at=None, predictive=False)
    change = 39 * model.maxid.summary().estimate["location[year]"]
    assert len(figure.axes) == 3
    assert f"The change from 1981 to 2020 is {change:+.3g} °C everywhere, which is significant at" in " ".join(
        texts(figure)
    )


@pytest.mark.parametrize("lon", [[170, 175, -178, -170, 179], [0, 70, 150, -140, -60]])
def test_stations_across_the_date_line_or_round_a_pole_fill_their_map(record, drawn, lon):
    lat = [70, 72, 74, 71, 76]
    fit = record({"lon": ("station", lon), "lat": ("station", lat)}).maxid.fit_margins(margins="local")
    figure = fit.maxid.plot.return_level(year=2000)
    (dots,), (ax, bar) = drawn(figure, "values"), figure.axes
    np.testing.assert_allclose(dots.get_offsets(), on_map(ax, lon, lat), atol=100)
    expected = colours_of(bar, fit.maxid.return_level(100, year=2000).return_level)
    np.testing.assert_allclose(dots.get_facecolors(), expected, atol=0.005)
    assert 0.7 < np.ptp(dots.get_offsets()[:, 0]) / np.ptp(ax.get_xlim()) < 1


def test_a_covariate_that_the_map_lacks_gives_the_stations(maxima, drawn):
    fit = maxima.assign_coords(urban=("station", np.arange(12.0))).maxid.fit_margins(location="urban + site")
    assert len(drawn(fit.maxid.plot.return_level(), "values")[0].get_offsets()) == 12
    with pytest.raises(xmaxid.InputError, match="urban"):
        fit.maxid.plot.return_level(at="map")


def test_infinite_and_zero_ranges_are_named(maxima, texts):
    def words(threshold, **parameters):
        known = xmaxid.make_model(maxima.isel(year=0, drop=True), model="extremal-t", log_range=6.0, **parameters)
        return " ".join(texts(known.maxid.plot.dependence_range(threshold=threshold)))

    assert "infinite everywhere" in words(1.99, alpha=1.0)
    assert "0 km everywhere" in words(1.01, alpha=1.0, nugget=0.5)


def test_names_stay_text_and_synthetic_data_are_marked(model, texts):
    shown = texts(model.maxid.plot.stations(names=True))
    assert {*model.station_name.values[1:], "Synthetic data"} <= set(shown)
    assert model.station_name.values[0].replace(" ", "") in "".join(shown).replace(" ", "")
    assert "Synthetic data" not in texts(model.assign_attrs(source="A weather service").maxid.plot.stations())


def test_a_users_axes_keep_their_projection_and_extent(model):
    ax = pyplot.figure().add_subplot(projection=ccrs.Mercator())
    ax.set_extent([5, 15, 45, 50], ccrs.PlateCarree())
    before = ax.get_xlim()
    figure = model.maxid.plot.dependence_range(year=2000, threshold=1.5, ax=ax)
    assert figure is ax.figure and ax.get_xlim() == before
    ranges = model.maxid.dependence_range(at="map", year=2000, threshold=1.5).dependence_range
    assert_shows(*figure.axes, ranges.sel(lon=slice(6, 14), lat=slice(46, 49)))
    assert model.maxid.plot.dependence_range(ax=pyplot.figure().add_subplot()).axes[0].images


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"change": True}, "two climates"),
        ({"year": list(range(1981, 2020)), "at": None}, "fewer of year"),
        ({"period": [10, 100], "ax": True}, "holds one map"),
        ({"heat": 1}, "'heat'"),
    ],
)
def test_bad_requests_say_why_and_leave_no_figure(model, options, message):
    options = {**options, "ax": pyplot.gca()} if "ax" in options else options
    before = pyplot.get_fignums()
    with pytest.raises(xmaxid.InputError, match=message):
        model.maxid.plot.return_level(**options)
    assert pyplot.get_fignums() == before


def test_too_many_maps_are_refused_before_any_is_computed(model, monkeypatch):
    monkeypatch.delattr(xmaxid.plot.accessor, "on_a_map")
    with pytest.raises(xmaxid.InputError, match=r"100000 maps.*fewer of period"):
        model.maxid.plot.return_level(np.arange(100_000) + 2)
    with pytest.raises(xmaxid.InputError, match=r"30 maps.*fewer of q, year"):
        model.maxid.plot.dependence_range(q=[0.8, 0.9], year=range(1990, 2005))


def test_a_map_has_coasts_and_opens_no_socket(model, drawn, tmp_path):
    outlines._read.cache_clear()
    with mock.patch("socket.socket") as socket, mock.patch("socket.getaddrinfo") as lookup:
        figure = model.maxid.plot.return_level()
        figure.savefig(tmp_path / "map.png")
    assert not socket.called and not lookup.called
    for kind, (lon, lat) in {"coasts": (8.93, 44.4), "borders": (7.59, 47.59)}.items():  # Genoa and Basel.
        metres = np.linalg.norm(drawn(figure, kind)[0].get_xydata() - on_map(figure.axes[0], [lon], [lat]), axis=1)
        assert np.nanmin(metres) < 20_000


@pytest.mark.parametrize("box", [(175, 185, 65, 70), (150, 210, 55, 75), (-200, 160, -90, 90)])
def test_no_coast_runs_along_the_date_line(box):
    parts = outlines.lines("gshhs", box)
    on_line = [np.abs(part[:, 0] % 360 - 180) < 1e-4 for part in parts]
    assert any(each.any() for each in on_line)
    assert not any(
        (each[1:] & each[:-1] & (np.abs(np.diff(part[:, 1])) > 0.05)).any()
        for each, part in zip(on_line, parts, strict=True)
    )


@given(st.floats(0, 3), st.floats(-2, 7), st.floats(-2, 5))
def test_a_turned_grid_finds_the_cell_that_holds_a_point(angle, across, up):
    turn = np.exp(1j * angle)
    centres, point = (np.arange(6) + 1j * np.arange(4)[:, None]) * turn, np.array([across + 1j * up]) * turn
    (found,) = cell_index(centres.real, centres.imag, False, point.real, point.imag)
    if max(abs(across - 2.5) - 3, abs(up - 1.5) - 2) > 0.11:
        assert found == -1
    elif max(abs(across - round(across)), abs(up - round(up))) < 0.39:
        assert found == 6 * round(up) + round(across)


def test_a_hole_in_a_grid_stays_empty():
    x, y = np.meshgrid([0.0, 1, 2, 10, 11], [0.0, 1])
    assert cell_index(x, y, True, np.array([2.4, 5, 9.6]), np.zeros(3)).tolist() == [2, -1, 3]


def test_real_rotated_rainfall(shared):
    daily = xmaxid.open_archive(next(shared.glob("data/grids/cordex_iberia*")))
    fit = daily.maxid.block_maxima(months=[12, 1, 2]).compute().maxid.fit_margins(margins="local")
    assert_shows(*fit.maxid.plot.return_level(year=2000).axes, fit.maxid.return_level(100, year=2000).return_level)


def test_importing_the_package_imports_no_matplotlib():
    code = "import sys, xmaxid.plot; xmaxid.plot.compare; print('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_margins_that_know_no_position_stay_at_the_stations(maxima):
    ax = maxima.maxid.fit_margins(location="site + year", log_scale="1", shape="1").maxid.plot.return_level(100).axes[0]
    assert not ax.images


def test_long_titles_and_small_numbers_do_not_overlap(record):
    rain = record({"lat": np.arange(40.0, 52, 2), "lon": [0.0, 1.0]})
    rain = (1e-6 * rain * (rain["lat"] - 35)).assign_attrs(units="kg m-2 s-1")  # So that the change differs by place.
    fit = rain.maxid.fit_margins(trend="anomaly", covariates={"anomaly": (rain["year"] - 2000.5) / 17})
    figure = fit.maxid.plot.return_level(100, year=[1981, 2020])
    figure.canvas.draw()
    assert figure.axes[-1].get_xlabel() == "Change (kg m-2 s-1)"
    for labels in [[ax.title for ax in figure.axes[:3]], *(bar.get_xticklabels() for bar in figure.axes[3:])]:
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) > 1 and all(left.x1 < right.x0 for left, right in pairwise(boxes))


def test_the_default_year_is_the_last_with_data(network):
    model = network.where(network.year <= 2015).maxid.fit_margins(trend="year")
    figure = model.maxid.plot.return_level(at=None)
    assert any("2015" in text.get_text() for text in figure.findobj(Text))


def test_the_bounds_stand_beside_the_estimate_on_its_scale(record):
    fit = record(GRIDS["plane"]).maxid.fit_margins(margins="local")
    *maps, bar = fit.maxid.plot.return_level(20, year=2000, bounds=True).axes
    assert [ax.get_title() for ax in maps] == ["Lower 95% bound", "20-year level, 2000", "Upper 95% bound"]
    levels = fit.maxid.return_level(20, year=2000)
    for ax, name in zip(maps, ("lower", "return_level", "upper"), strict=True):
        assert_shows(ax, bar, levels[name], "x", "y")


@pytest.fixture(scope="module")
def wet(record):
    """Heavy tails, whose long periods are several times their short ones."""
    rain = np.exp(record(GRIDS["date line"]) / 4).assign_attrs(units="mm")
    return rain.maxid.fit_margins(margins="local", trend="year", form="scale")


def test_periods_that_differ_widely_get_a_scale_each_which_their_climates_share(wet, texts):
    figure = wet.maxid.plot.return_level([2, 1000], year=[1981, 2020], change=False)
    maps, bars = figure.axes[:4], figure.axes[4:]
    levels = wet.maxid.return_level([2, 1000], year=[1981, 2020]).return_level
    assert len(bars) == 2 and any("scales differ" in text for text in texts(figure))
    for at, ax in enumerate(maps):
        assert_shows(ax, bars[at // 2], levels.isel(period=at // 2, year=at % 2))
    assert maps[0].bbox.y0 > bars[0].bbox.y1 > maps[2].bbox.y1 > bars[1].bbox.y1


def test_each_map_of_a_row_stands_over_its_own_bar(wet):
    figure = wet.maxid.plot.return_level([2, 1000], year=2000)
    levels = wet.maxid.return_level([2, 1000], year=2000).return_level
    for at, (ax, bar) in enumerate(zip(figure.axes[:2], figure.axes[2:], strict=True)):
        assert_shows(ax, bar, levels.isel(period=at))
        assert bar.bbox.intervalx.mean() == pytest.approx(ax.bbox.intervalx.mean())
    assert len(wet.maxid.plot.return_level([10, 11], year=2000).axes) == 3
