"""What the maps say of significance and extrapolation, and how their words fit."""

import numpy as np
import pytest
import xarray as xr
from matplotlib.text import Text

import xmaxid
from xmaxid.digits import as_typed
from xmaxid.model.model import Model
from xmaxid.plot.maps.results import draw_maps, palettes

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")
PLANE = {"y": np.arange(4.0), "x": np.arange(6.0)}


def key(figure):
    return figure.texts[0].get_text().replace("\n", " ")


@pytest.fixture(scope="module")
def half():
    """The eastern half warms fast, and the western not at all."""
    noise = np.random.default_rng(0).gumbel(size=(40, 1, 1))
    data = xr.DataArray(np.tile(noise, (1, 4, 6)), {"year": np.arange(1981, 2021), **PLANE}, name="tx")
    return (20 + data + 0.2 * (data.x > 2.5) * (data.year - 1981)).maxid.fit_margins(margins="local", trend="year")


def test_crosses_lie_where_the_change_is_not_significant(half, drawn):
    figure = half.maxid.plot.return_level(year=[1981, 2020], change=True)
    x = drawn(figure, "not significant")[0].get_offsets()[:, 0]
    assert x.min() < -0.3 and 2.3 < x.max() < 2.52
    assert "not significant, at a false discovery rate of 5%" in key(figure)
    figure = half.maxid.plot.return_level(year=[1981, 2020], change=True, false_discovery_rate=None)
    assert not drawn(figure, "not significant") and not key(figure)
    with pytest.raises(xmaxid.InputError, match="between 0 and 1"):
        half.maxid.plot.return_level(false_discovery_rate=5)


def test_a_change_without_a_test_says_so(half):
    figure = draw_maps(Model.read(half), half.maxid.return_level(10, year=[1981, 2020]), "return_level")
    assert "not tested" in key(figure)


def test_a_range_whose_trend_is_not_significant_says_so_in_its_title(model, drawn):
    row = model.maxid.summary().loc["log_range[year]"]
    assert row["lower"] < 0 < row["upper"]
    figure = model.maxid.plot.dependence_range(year=[1981, 2020], at=None, change=True)
    assert figure.axes[0].get_title().endswith("not significant)")
    assert sum(len(dots.get_offsets()) for dots in drawn(figure, "not significant")) == 12


def test_a_range_that_is_drawn_as_over_a_length_keeps_its_change(model):
    ranges = model.maxid.dependence_range(year=[1981, 2020])
    ranges["dependence_range"][:] = 50_000 + 10 * ranges["year"]
    figure = draw_maps(Model.read(model), ranges, "dependence_range")
    assert "over" in figure.axes[0].get_title() and "is +390 km everywhere" in key(figure)


def test_a_future_year_is_said_in_words_and_only_far_places_are_hatched(maxima, drawn):
    fit = maxima.maxid.fit_margins(location="lat + site + year", log_scale="1", shape="1")
    at = xr.Dataset(coords={"lat": np.arange(44.0, 75), "lon": np.arange(0.0, 20, 2)})
    figure = fit.maxid.plot.return_level(at=at, year=[2020, 2060], change=False)
    now, later = (patch.get_path().vertices for patch in drawn(figure, "extrapolated"))
    np.testing.assert_array_equal(now, later)
    assert [ax.get_title() for ax in figure.axes[:2]] == ["100-year level, 2020", "100-year level, 2060 (extrapolated)"]
    assert "2060 lies outside the fitted record" in key(figure)

    levels = fit.maxid.return_level(100, at=at, year=[2020, 2060])
    inside = levels["return_level"].where(~levels["extrapolated"].sel(year=2020))
    assert np.ptp(figure.axes[2].get_xlim()) < 1.3 * (inside.max() - inside.min()) < np.ptp(levels.return_level.values)


@pytest.mark.parametrize(
    ("name", "attrs", "palette"),
    [
        ("TXx", {}, "YlOrRd"),
        ("v", {"standard_name": "air_temperature"}, "YlOrRd"),
        ("v", {"long_name": "Highest temperature", "units": "deg C"}, "YlOrRd"),
        ("attempts", {}, "YlGnBu"),
        ("rain_in_heat", {"units": "mm"}, "YlGnBu"),
    ],
)
def test_heat_is_known_without_its_units(half, name, attrs, palette):
    fit = half["maxima"].drop_attrs().assign_attrs(attrs).rename(name).maxid.fit_margins(margins="local")
    assert palettes(Model.read(fit), "return_level")[0] == palette


def test_numbers_are_rounded_but_keep_what_was_typed():
    values = [1.16035, 287.3456, 0.0123456, 1.005, 2019.5, 1e6, np.float32(0.1), 7]
    assert list(map(as_typed, values)) == ["1.16", "287.35", "0.0123", "1.005", "2019.5", "1000000", "0.1", "7"]


def test_long_names_stay_inside_the_figure(half):
    name, data = "smoothed_global_mean_surface_temperature_anomaly", half["maxima"]
    data = data.rename("annual_maximum_of_daily_maximum_near_surface_air_temperature_after_bias_adjustment")
    plot = data.maxid.fit_margins(margins="local", trend=name, covariates={name: (data.year - 1980) / 34.47}).maxid.plot
    for figure in (plot.return_level(year=[1981, 2020]), plot.return_curve(year=[1981, 2020])):
        figure.draw_without_rendering()
        long = [text for text in figure.findobj(Text) if "_" in text.get_text()]
        assert any("= 1.16" in text.get_text() for text in long) and not any("1.160" in str(text) for text in long)
        for text in long:
            assert all(figure.bbox.contains(*corner) for corner in text.get_window_extent().corners())


def test_a_site_with_a_sharply_bounded_tail_has_no_test(drawn):
    noise = np.random.default_rng(0).gumbel(size=60)
    values = np.column_stack([noise, noise, -np.expm1(-0.75 * noise)]) + 0.1 * np.arange(60)[:, None]
    coords = {
        "year": np.arange(1961, 2021),
        "station": [1, 2, 3],
        "x": ("station", [0.0, 1, 2]),
        "y": ("station", [0.0, 1, 0]),
    }
    fit = xr.DataArray(values, coords, ("year", "station")).maxid.fit_margins(margins="local", trend="year")
    result = fit.maxid.attribute(return_period=2, factual={"year": 2020}, counterfactual={"year": 1961})
    for figure in (fit.maxid.plot.return_level(year=[1961, 2020], change=True), fit.maxid.plot.attribution(result)):
        assert drawn(figure, "not significant")[-1].get_offsets().tolist() == [[2, 0]]


def test_places_without_a_test_are_not_just_called_insignificant(half):
    result = half.maxid.return_level(10, year=[1981, 2020])
    p_values = xr.DataArray(np.full((4, 6), 1e-6), PLANE)
    for kept, expected in ((p_values.x > 3, "or could not be tested"), (False, "The change was not tested")):
        figure = draw_maps(Model.read(half), result.assign(change_p_value=p_values.where(kept)), "return_level")
        assert expected in key(figure)
