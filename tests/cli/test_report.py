import base64
import os
import re
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from unittest import mock

import numpy as np
import pytest
from PIL import Image

import xmaxid
from xmaxid.cli.report import files as report
from xmaxid.model.model import Model
from xmaxid.view.findings import findings

pytestmark = pytest.mark.filterwarnings("ignore::xmaxid.FitWarning")

MARKUP = "<i>Doubt</i> & <script>document.title = 'x'</script>"
TAGS = "html head meta title style body h1 h2 aside p details summary table tr th td dl dt dd figure img figcaption"


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def write(folder, model, levels, ranges):
    report.write_pages(folder, model, findings(Model.read(model)), levels, ranges)


def answers(model, **where):
    return model.maxid.return_level([10, 100], **where), model.maxid.dependence_range(**where)


@pytest.fixture(scope="module")
def png():
    """`report.png`, which remembers the figures of the `folder`."""
    return mock.Mock(wraps=report.png)


@pytest.fixture(scope="module")
def folder(model, png, tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    model = model.assign_attrs(warnings=f"First doubt.\n{MARKUP}", references="Ødegård (2020)", license="CC BY")
    with mock.patch("socket.socket") as socket, mock.patch.object(report, "png", png):
        write(folder, model, *answers(model, at="map", year=[1981, 2020]))
    assert not socket.called
    return folder


def test_the_page_holds_the_fit_and_its_pictures(folder, model):
    assert sorted(os.listdir(folder)) == ["dependence_range.png", "report.html", "return_levels.png"]
    page = Page((folder / "report.html").read_text("utf-8"))
    estimate = model.maxid.summary().estimate["log_range[alt]"]
    for words in ("12 sites, 1981-2020", "log_range = alt + year", f"{estimate:.4g}", "First doubt.", "Synthetic data"):
        assert words in page.text
    for credit in ("arXiv:2006.01569", "Ødegård (2020)", "CC BY", "ETOPO5", "GSHHG"):
        assert credit in page.text
    pictures = [base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.sources]
    assert pictures[:4:2] == [(folder / name).read_bytes() for name in ("return_levels.png", "dependence_range.png")]


def test_the_page_opens_with_findings_and_maps_and_ends_with_parameters(folder):
    html = (folder / "report.html").read_text("utf-8")
    order = ["The 100-year level in 2020", "<h2>Trend", "The dependence range in 2020", "First doubt."]
    order += ["bounds of the return level", "bounds of the dependence range", "<h2>Model"]
    order += ["<h2>Parameters", "intercept"]
    found = [html.index(words) for words in order]
    assert found == sorted(found) and html.rindex("<h2>") == found[-2]


def test_chromium_shows_the_pictures_and_keeps_names_as_text(folder, model, tmp_path):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium on PATH to open report.html")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync dump-dom window-size=1100,4500"
    flags += " no-sandbox" if hasattr(os, "geteuid") and os.geteuid() == 0 else ""
    paths = [f"--user-data-dir={tmp_path / 'profile'}", f"--screenshot={tmp_path / 'page.png'}"]
    alone = shutil.copy(folder / "report.html", tmp_path)
    command = [chromium, *(f"--{flag}" for flag in flags.split()), *paths, f"file://{alone}"]
    page = Page(subprocess.run(command, capture_output=True, check=True, encoding="utf-8", timeout=300).stdout)
    assert page.tags <= {*TAGS.split(), "tbody"}
    assert MARKUP in page.text and model.station_name.values[0] in page.text
    shot = {colour for _, colour in Image.open(tmp_path / "page.png").convert("RGB").getcolors(2**24)}
    for name in ("return_levels.png", "dependence_range.png"):
        common = sorted(Image.open(folder / name).convert("RGB").getcolors(2**24), reverse=True)[:6]
        assert {colour for _, colour in common} <= shot


def test_every_picture_of_synthetic_data_says_so(folder, png, texts):
    assert ["Synthetic data" in texts(call.args[0]) for call in png.call_args_list] == [True] * 5


def test_models_without_margins_or_without_dependence(maxima, record, tmp_path):
    ranks = maxima.assign_attrs(source="A weather service").maxid.fit(margins="empirical")
    write(tmp_path, ranks, None, ranks.maxid.dependence_range())
    assert sorted(os.listdir(tmp_path)) == ["dependence_range.png", "report.html"]
    assert "ynthetic" not in Page((tmp_path / "report.html").read_text("utf-8")).text

    data = record({"y": np.arange(3.0), "x": np.arange(4.0)}, run=30)
    heat = data.mean(["x", "y"]).drop_attrs()
    grid = data.maxid.fit_margins(member_dim="run", margins="local", covariates={"heat": heat}, trend="heat")
    write(tmp_path, grid, grid.maxid.return_level([10, 100], year=[1981, 2020]), None)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert "30 members" in page.text and len(page.sources) == 3 and "Maps of the dependence range" not in page.text


def test_an_implausible_value_is_named(maxima, tmp_path):
    data = maxima.copy()
    data.loc[{"year": 1999, "station": 105}] = 9.5
    write(tmp_path, data.maxid.fit_margins(), None, None)
    assert re.search(r"9\.5 at station 105 \(Town 5\) in 1999", (tmp_path / "report.html").read_text("utf-8"))


def test_it_needs_no_pyplot(model, tmp_path):
    xmaxid.save(model, tmp_path / "model.nc")
    code = """
import pathlib, sys, xarray, xmaxid, matplotlib
from xmaxid.cli.report.files import write_pages
from xmaxid.view.sections import Section
model, before = xarray.load_dataset("model.nc"), matplotlib.rcParams.copy()
write_pages(pathlib.Path(), model, Section("", []), model.maxid.return_level(10, at="map", year=2000), None)
print("matplotlib.pyplot" in sys.modules, dict(dict.items(before)) == dict(dict.items(matplotlib.rcParams)))
"""
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "False True\n", run.stderr
