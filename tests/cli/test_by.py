"""`--by`, and the repeated options that imply it."""

import numpy as np
import pytest
import xarray as xr

from tests.cases import quietly
from xmaxid.cli.command_line import main


def test_each_file_holds_every_label(network, tmp_path, capsys):
    few = network.isel(station=slice(6))
    data = xr.concat([few * np.nan, few, few + 1], "run").assign_coords(run=["empty", "<b>/1", "warm"])
    data.assign_attrs(network.attrs).to_netcdf(tmp_path / "txx.nc")
    command = ["fit", str(tmp_path / "txx.nc"), "--model", "gaussian", "--margins", "local", "--out", str(tmp_path)]
    assert main(command) == 2 and "--by run" in capsys.readouterr().err
    assert main([*command, "--by", "run"]) == 0 and "run empty cannot be fitted" in capsys.readouterr().err
    saved = xr.load_dataset(tmp_path / "return_levels.nc")["return_level"]
    np.testing.assert_allclose(saved.sel(run="warm") - saved.sel(run="<b>/1"), 1, atol=1e-3)
    with xr.open_datatree(tmp_path / "fit.nc") as tree, quietly():
        np.testing.assert_allclose(tree.maxid.return_level([10, 100], year=[1971, 2020])["return_level"], saved)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "<h2>Run &lt;b&gt;/1</h2>" in page and "run empty has no model" in page
    assert page.rindex("The 100-year level") < page.index("bounds of the return level") < page.index("intercept")
    assert (tmp_path / "dependence_range.png").exists()


@pytest.mark.parametrize("months", [["JJA"], ["JJA", "MAM"]])
def test_repeated_windows_and_months_imply_it(months, tmp_path, monkeypatch):
    if len(months) > 1:  # The pictures of four labels are slow, and show nothing that those of two do not.
        monkeypatch.setattr("xmaxid.cli.report.files.write_tree_pages", lambda *_: None)
    time = xr.date_range("1991-01-01", "2020-12-31")
    rain = np.random.default_rng(0).gamma(0.5, 6, len(time))
    xr.DataArray(rain, {"time": time}, name="pr", attrs={"units": "mm"}).to_netcdf(tmp_path / "pr.nc")
    options = ["--window", "1", "--window", "3", "--reduce", "sum", *(f"--months={season}" for season in months)]
    assert main(["fit", str(tmp_path / "pr.nc"), *options, "--no-validate", "--out", str(tmp_path)]) == 0
    levels = xr.load_dataset(tmp_path / "return_levels.nc")["return_level"]
    assert levels.sizes.get("season", 1) == len(months) and (levels.sel(window=3) >= levels.sel(window=1)).all()
