"""The command line, from files to a folder of results."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import LocalCluster

import xmaxid
from tests.cases import cf_faults, quietly
from xmaxid.cli.command_line import main, parser
from xmaxid.cli.report import files as report
from xmaxid.cli.spelling import as_option
from xmaxid.errors import Argument

RESULTS = {"fit.nc", "report.html"} | {
    f"{name}.{kind}" for name in ("return_levels", "dependence_range") for kind in ("nc", "png")
}


def earlier_result(path):
    xmaxid.save(xr.DataArray([1.0], name="level"), path)
    return path.read_bytes()


def run(*arguments):
    return main([str(argument) for argument in arguments])


@pytest.fixture
def archive(network, tmp_path):
    network.to_netcdf(tmp_path / "txx.nc")
    return tmp_path / "txx.nc"


@pytest.fixture
def no_pages(monkeypatch):
    """Pictures take most of a run's time, and tests of other things do without them."""
    monkeypatch.setattr(report, "write_pages", lambda *_: None)


def test_the_paper_s_stations(shared, txx, tmp_path, capsys, no_pages):
    path = shared / "data" / "ecad_txx_44.nc"
    options = ["--years", "1918:2018", "--log-range", "alt + year", "--no-validate"]
    assert run("fit", path, *options, "--out", tmp_path) == 0
    assert "log_range[alt]" in capsys.readouterr().out
    expected = txx.maxid.fit(years=(1918, 2018), log_range="alt + year")
    assert float(xr.load_dataset(tmp_path / "fit.nc")["log_likelihood"]) == pytest.approx(
        float(expected["log_likelihood"])
    )
    levels = expected.maxid.return_level([10, 100], at="map", year=[1918, 2018])
    saved = xr.load_dataset(tmp_path / "return_levels.nc").drop_vars(["crs", "change_p_value"])
    xr.testing.assert_allclose(saved.transpose("period", ...), levels, rtol=1e-5)
    assert not "".join(cf_faults(file) for file in tmp_path.glob("*.nc"))


def test_the_demo_says_that_it_is_synthetic(tmp_path, capsys):
    assert run("demo", "--out", tmp_path / "new" / "out") == 0
    assert {file.name for file in (tmp_path / "new" / "out").iterdir()} == RESULTS | {"demo_footprint.png"}
    out = capsys.readouterr().out
    assert out.index("synthetic") < out.index("The 100-year level") < out.index("On unseen years") < out.index("alpha")
    assert "On unseen years" in (tmp_path / "new" / "out" / "report.html").read_text("utf-8")
    for name in ("fit.nc", "return_levels.nc", "dependence_range.nc"):
        assert "Synthetic" in xr.load_dataset(tmp_path / "new" / "out" / name).source


def test_daily_files_and_a_covariate(shared, tmp_path, no_pages):
    path, gmst = shared / "data/stations/germany_daily_orthogonal.nc", shared / "data/global_temperature.csv"
    variable = next(name for name, data in xr.open_dataset(path).items() if data.ndim == 2)
    options = ["--months", "DJF", "--window", 3, "--minima", "--covariate", f"gmst={gmst}:GISTEMP", "--trend", "gmst"]
    options += ["--model", "gaussian", "--no-validate"]
    assert run("fit", path, "--variable", variable, *options, "--out", tmp_path) == 0
    fit = xr.load_dataset(tmp_path / "fit.nc")
    daily = xmaxid.open_archive(path, variable=variable)
    expected = daily.maxid.block_maxima("DJF", window=3, minima=True, screen=True)
    np.testing.assert_allclose(fit["maxima"].transpose(*expected.dims), expected.sel(station=fit["station"]))
    assert "location[gmst]" in fit.maxid.summary().index and fit.maxid.describe()["Data"].startswith("minima")


def test_repeated_seasons_and_windows_all_reach_the_fit(shared, tmp_path, monkeypatch):
    fitted = []
    monkeypatch.setattr("xmaxid.cli.commands._fit_and_write", lambda data, *_: fitted.append(data))
    options = ["--variable", "pr", "--months", "DJF", "--months", "6,7,8", "--window", 1, "--window", 5]
    assert run("fit", shared / "data/stations/germany_daily_orthogonal.nc", *options, "--out", tmp_path) == 0
    assert fitted[0].season.values.tolist() == ["DJF", "6,7,8"] and fitted[0].window.values.tolist() == [1, 5]


def test_a_covariate_without_a_map_stays_at_the_stations(archive, network, tmp_path, capsys):
    pd.DataFrame({"station": network["station"], "coast": np.arange(16) % 3}).to_csv(tmp_path / "c.csv", index=False)
    options = ["--covariate", f"coast={tmp_path / 'c.csv'}", "--log-range", "coast", "--margins", "empirical"]
    assert run("fit", archive, *options, "--model", "student", "--fixed", "alpha=4", "--out", tmp_path) == 0
    assert "No map of the dependence range" in capsys.readouterr().err
    assert "station" in xr.load_dataset(tmp_path / "dependence_range.nc").dims
    assert xr.load_dataset(tmp_path / "fit.nc")["alpha"] == 4


@pytest.mark.parametrize(
    "options",
    [
        ["--log-range", "height"],
        ["--years", "1800:1810"],
        ["--variable", "rain"],
        ["--periods", "0.5"],
        ["--min-coverage", "1"],
    ],
)
def test_bad_input_is_one_line_and_spares_earlier_files(archive, tmp_path, capsys, options):
    (tmp_path / "out").mkdir()
    earlier = earlier_result(tmp_path / "out" / "fit.nc")
    assert run("fit", archive, *options, "--out", tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("xmaxid: error: ")
    assert [file.read_bytes() for file in (tmp_path / "out").iterdir()] == [earlier]


def test_the_users_own_files_in_the_folder_of_results_are_not_replaced(archive, tmp_path, capsys):
    (tmp_path / "report.html").write_text("the user's own")
    assert main(["fit", str(archive), "--out", str(tmp_path)]) == 2
    assert "but is none" in capsys.readouterr().err and (tmp_path / "report.html").read_text() == "the user's own"


def test_ctrl_c_at_the_last_step_spares_earlier_files(archive, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(report, "write_pages", interrupt)
    earlier = earlier_result(tmp_path / "fit.nc")
    assert run("fit", archive, "--model", "gaussian", "--no-validate", "--out", tmp_path) == 130
    assert (tmp_path / "fit.nc").read_bytes() == earlier and len(list(tmp_path.iterdir())) == 2


def test_a_scheduler_does_the_work(archive, network, tmp_path, no_pages):
    with LocalCluster(n_workers=1, processes=False, protocol="tcp://", dashboard_address=None) as cluster:
        options = ["--scheduler", cluster.scheduler_address, "--margins", "local", "--model", "gaussian"]
        assert run("fit", archive, *options, "--no-validate", "--out", tmp_path) == 0
        assert cluster.scheduler.n_tasks > 0
    with quietly():
        expected = network.maxid.fit(margins="local", model="gaussian")["log_likelihood"]
    assert float(xr.load_dataset(tmp_path / "fit.nc")["log_likelihood"]) == pytest.approx(float(expected))


def test_the_check_on_unseen_years_runs_by_size_or_by_flag(network, tmp_path, capsys, monkeypatch, no_pages):
    series = network.isel(station=0, drop=True)
    series.to_netcdf(tmp_path / "one.nc")

    def said(*options):
        assert run("fit", tmp_path / "one.nc", "--periods", 5, 20, *options, "--out", tmp_path) == 0
        return " ".join(capsys.readouterr().out.split())

    out, check = said(), xmaxid.table(series.maxid.fit().maxid.validate([5, 20]))["passed"]
    assert "The 20-year level in 2020" in out and f"5-year {check[5]} 20-year {check[20]}" in out
    out, plain = said("--no-predictive"), series.maxid.fit().maxid
    check = xmaxid.table(plain.validate([5, 20], predictive=False))["passed"]
    assert "Levels are plain estimates" in out and f"5-year {check[5]} 20-year {check[20]}" in out
    levels = plain.return_level([5, 20], year=[1971, 2020], predictive=False)["return_level"]
    xr.testing.assert_allclose(xr.load_dataset(tmp_path / "return_levels.nc")["return_level"], levels)
    assert "skipped, as --no-validate asks" in said("--no-validate")
    monkeypatch.setattr("xmaxid.cli.answers.MOST_VALUES_CHECKED", 49)
    assert "--validate runs it" in said() and "On unseen years" in said("--validate")
    assert "could not be made" in said("--years", "2010:2020", "--trend", "none")


def test_the_catalog_is_listed(capsys):
    assert run("catalog") == 0
    listed = capsys.readouterr().out
    assert all(f"{name}: " in listed for name in xmaxid.catalog.table().index)
    assert run("catalog", "nothing") == 2


@pytest.mark.parametrize(
    ("name", "value", "shell"),
    [
        ("member_dim", "run", "--member-dim run"),
        ("cutoff", ..., "--cutoff"),
        ("cutoff", np.nan, "--cutoff nan"),
        ("cutoff", np.float64(-5), "--cutoff -5"),
        ("pairs", 20, "--pairs 20"),
        ("years", (2020, 1990), "--years 2020:1990"),
        ("years", (None, 1990), "--years :1990"),
        ("months", [12, 1, 2], "--months 12,1,2"),
        ("periods", [2.5, 10.0], "--periods 2.5 10"),
        ("day_first", False, "--no-day-first"),
        ("keep_flagged", True, "--keep-flagged"),
        ("decimal", ",", "--decimal ','"),
        ("trend", None, "--trend none"),
        ("log_range", "alt + year", "--log-range 'alt + year'"),
        ("covariates", ..., "--covariate NAME=FILE"),
        ("covariates", {"gmst": ...}, "--covariate gmst=FILE"),
        ("fixed", {"log_range": {"intercept": 6}, "nu": 0.5}, "--fixed 'log_range[intercept]=6' --fixed nu=0.5"),
        ("minima", False, "minima=False"),
        ("cutoff", None, "cutoff=None"),
        ("seed", 1, "seed=1"),
        ("files", ..., "files="),
    ],
)
def test_arguments_are_spelt_as_the_options_that_exist(name, value, shell):
    assert as_option(Argument(name, value), parser().parse_args(["demo"]).flags) == shell


def test_a_path_that_looks_like_an_argument_is_printed_as_it_is(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("fit", "model=CESM/x.nc") == 2
    assert "There is no file model=CESM/x.nc." in capsys.readouterr().err


def test_a_cutoff_of_nan_is_named_as_it_was_typed(archive, tmp_path, capsys):
    assert run("fit", archive, "--cutoff", "nan", "--margins", "empirical", "--out", tmp_path) == 2
    assert "--cutoff nan" in capsys.readouterr().err


def test_a_warning_and_an_error_name_their_options(tmp_path, capsys):
    rows = "STAID,SOUID,DATE,TX,Q_TX\n1,1,20010701,215,1\n1,1,20010702,220,0\n"
    (tmp_path / "tx.txt").write_text(rows)
    (tmp_path / "others.csv").write_text("station,lon,lat\n2,8,47\n")
    assert run("fit", tmp_path / "tx.txt", "--stations", tmp_path / "others.csv", "--out", tmp_path) == 2
    warning, error = capsys.readouterr().err.splitlines()
    assert warning.endswith("--keep-flagged keeps them.") and "with --stations, or" in error


def test_an_error_names_the_option(archive, tmp_path, capsys):
    assert run("fit", archive, "--trend", "gmst", "--out", tmp_path) == 2
    assert "--covariate gmst=FILE" in capsys.readouterr().err


def test_a_name_from_the_catalog_and_many_periods(tmp_path, capsys):
    pd.DataFrame({"year": range(1800, 2100), "nao": np.arange(300) % 7}).to_csv(tmp_path / "nao.csv", index=False)
    options = ["--location", "site + year", "--log-scale", "1", "--covariate", f"nao={tmp_path / 'nao.csv'}"]
    options += ["--shape", "1", "--model", "gaussian", "--no-validate"]
    assert run("fit", "sample", *options, "--periods", *range(2, 15), "--out", tmp_path) == 0
    assert "No formula uses the covariate nao" in capsys.readouterr().err
    levels = xr.load_dataset(tmp_path / "return_levels.nc")
    assert levels.sizes["period"] == 13 and "station" in levels.dims
