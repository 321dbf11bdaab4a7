"""The findings against the public questions, for every kind of model."""

import re
from pathlib import Path

import dask
import numpy as np
import pytest
import xarray as xr

import xmaxid
from tests.cases import reopened

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")

SAVED = Path(__file__).parents[1] / "model"
NUMBER = r"([-+]?[\d.]+)"


def words(model):
    return " ".join(repr(model.maxid).split())


def assert_says(text, lead, expected):
    """The estimate and the bounds after `lead` are the expected ones, to the digits that are shown."""
    shown = re.search(rf"{re.escape(lead)} {NUMBER}[^(]*\({NUMBER} to {NUMBER}\)", text).groups()
    for digits, value in zip(shown, expected, strict=True):
        zeros = len(digits) - len(digits.rstrip("0"))
        step = 10.0 ** (-len(digits.partition(".")[2]) if "." in digits else zeros)
        assert abs(float(digits) - float(value)) <= 0.5001 * step, (lead, shown, expected)


def triple(result, name, prefix=""):
    return np.array([result[key].item() for key in (name, f"{prefix}lower", f"{prefix}upper")])


def change(model, period, factual, counterfactual, name="intensity_change", **site):
    result = model.maxid.attribute(
        return_period=period, statistic="site", factual=factual, counterfactual=counterfactual
    )
    return triple(result.sel(site), name, f"{name}_")


def station(text, by):
    return int(re.search(rf"at station (\d+)(?: \([^)]*\))?, the middle by {by}", text)[1])


@pytest.mark.parametrize("name", ["format_2/stations", "format_1/bootstrapped"])
def test_the_numbers_are_those_of_the_questions_at_the_named_sites(name):
    model = xr.load_dataset(SAVED / f"{name}.nc")
    text, first, last = words(model), int(model["year"].min()), int(model["year"].max())
    levels, middle = model.maxid.return_level(100, year=last), station(text, "level")
    assert_says(text, f"level in {last} is", triple(levels.sel(station=middle), "return_level"))
    assert_says(text, "it has changed by", change(model, 100, {"year": last}, {"year": first}, station=middle))
    for rank, share in (("Low", 0.1), ("Middle", 0.5), ("High", 0.9)):
        label, site = re.search(rf"({rank}: station (\d+) \([^)]*\))", text).groups()
        own = levels.sel(station=int(site))
        assert_says(text, label, triple(own, "return_level"))
        assert own["return_level"] == levels["return_level"].quantile(share, method="nearest")
    whole = change(model, 2, {"year": last}, {"year": first}, station=station(text, "trend"))
    assert_says(text, "changes by", 10 * whole / (last - first))
    assert all(" ".join(line.split()) in text for line in model.attrs.get("warnings", "").splitlines())


def test_the_range_and_its_change(fitted):
    text = words(fitted).partition("Dependence range")[2]
    found = fitted.maxid.dependence_range(year=2020).sel(station=station(text, "range"))
    assert_says(text, "range in 2020 is", triple(found, "dependence_range"))
    slope = fitted.maxid.summary().loc["log_range[year]", ["estimate", "lower", "upper"]].to_numpy(float)
    assert_says(text, "Since 1971 it has changed by", 100 * np.expm1(49 * slope))
    assert ("do not rule out" in text) == (slope[1] < 0 < slope[2])


def test_each_covariate_has_its_trend_and_minima_keep_their_sign(network):
    series = -network.isel(station=0, drop=True).assign_attrs(units="degC")
    years = series["year"]
    covariates = {"gmst": (0.02 * (years - 1971)).assign_attrs(units="K"), "nao": np.cos(years).drop_attrs()}
    model = series.maxid.fit(minima=True, location="gmst + nao", covariates=covariates)
    text, table = words(model), model.maxid.summary()
    assert_says(text, "nao = -0.999) is", triple(model.maxid.return_level(100, year=2020), "return_level"))
    for name, sentence in zip(("gmst", "nao"), text.split("The median yearly minimum")[1:], strict=True):
        expected = table.loc[f"location[{name}]", ["estimate", "lower", "upper"]].to_numpy(float)
        shown = re.search(rf"by {NUMBER} °C \({NUMBER} to {NUMBER}\) per \w+ of {name}, with", sentence).groups()
        np.testing.assert_allclose(np.array(shown, float), expected, atol=0.05 * np.ptp(expected))
    assert "level in 2020 (gmst = 0.980 K," in text


def test_a_trend_that_scales_is_in_per_cent_and_compounds():
    model = xr.load_dataset(SAVED / "format_2/grid.nc")
    text, ends = words(model), ({"year": 2020}, {"year": 1986})
    level, trend = (
        dict(zip(("lat", "lon"), map(float, cell), strict=True))
        for cell in re.findall(rf"at lat {NUMBER}, lon {NUMBER}, the middle by (?:level|trend)", text)
    )
    assert_says(text, "), or", change(model, 100, *ends, "relative_change", **level))
    whole = change(model, 2, *ends, "relative_change", **trend)
    assert_says(text, "changes by", 100 * ((1 + whole / 100) ** (10 / 34) - 1))


def test_the_check_counts_the_values_past_their_level(fitted):
    passed = (fitted["maxima"] > fitted.maxid.return_level(10, predictive=False)["return_level"]).sum()
    shown = float(re.search(rf"10-year level was passed {NUMBER}", words(fitted))[1])
    assert shown == pytest.approx(float(10 * passed / fitted["maxima"].count()), abs=0.0051)


def test_a_large_lazy_grid_is_sampled_and_stays_lazy():
    coords = {"year": np.arange(1981, 2001), "lat": 40 + np.arange(13.0), "lon": np.arange(18.0)}
    data = xr.DataArray(np.random.default_rng(0).gumbel(30, 2, (20, 13, 18)), coords, name="txx").chunk(lat=5)
    model = data.maxid.fit_margins(margins="local", trend="year")
    lazy = {variable.data.name for variable in model.variables.values() if variable.chunks}

    def scheduler(graph, keys, **options):
        assert not lazy & {key[0] for key in graph.__dask_graph__() if isinstance(key, tuple)}
        return dask.get(graph, keys, **options)

    with dask.config.set(scheduler=scheduler):
        text = words(model)
    assert lazy and "234 cells" in text and "an even sample of 200 cells" in text and text == words(model)
    lat, lon = map(float, re.search(rf"at lat {NUMBER}, lon {NUMBER},", text).groups())
    expected = model.maxid.return_level(100, year=2000, lat=lat, lon=lon).compute()
    assert_says(text, "level in 2000 is", triple(expected, "return_level"))


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda few: few.reset_coords(drop=True).maxid.fit(), "of the 4 series"),
        (lambda few: few[{"station": [0, 1]}].maxid.fit_margins(margins="local"), "the lower by level of the 2 sites"),
        (lambda few: few.maxid.fit_margins(margins="local", trend=None), "The margins have no trend"),
        (
            lambda few: few.maxid.fit(
                margins="empirical", model="extremal-t", log_range="year", fixed={"log_range[year]": 0.01}
            ),
            f"+{100 * np.expm1(0.49):.1f}% (no bounds)",
        ),
        (lambda few: few.maxid.fit_margins(margins="empirical"), "With empirical margins there are no return levels"),
        (lambda few: (few / 100).maxid.fit(margins="uniform", model="gaussian"), "The dependence range is"),
        (lambda few: xmaxid.make_model(few, model="gaussian", log_range=6), "A model from known parameters"),
        (
            lambda few: xmaxid.make_model(
                few.isel(year=0, drop=True), model="gaussian", log_range={"intercept": 4, "year": 1e-3}
            ),
            "Pass year=",
        ),
        (
            lambda few: xr.concat([few, few[::-1].assign_coords(few.coords)], "run").maxid.fit_margins(
                member_dim="run",
                margins="local",
                trend="heat",
                covariates={"heat": (few["year"] - 1971) * xr.DataArray([0.01, 0.02], dims="run")},
            ),
            "(heat = 0.490, run 0)",
        ),
    ],
)
def test_every_kind_of_model_has_a_view_that_survives_saving(make, expected, network, tmp_path):
    model = make(network.isel(station=slice(4)).transpose("year", ...))
    assert expected in words(model) and words(reopened(model, tmp_path)) == words(model)
    assert not re.search(r"\bnan\b|unknown", words(model))


@pytest.mark.parametrize("name", ["smooth", "local", "empirical"])
def test_format_1(name):
    assert re.search(
        r"is (over )?[\d.]+ \S+ \(([\d.]+ to|at least) (over )?[\d.]+\)",
        words(xr.load_dataset(SAVED / "format_1" / f"{name}.nc")),
    )
