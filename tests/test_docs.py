"""The code in the README and the manual runs, their links lead somewhere, and no page or name is left out."""

import inspect
import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import xmaxid
from tests.cases import quietly
from xmaxid.cli import main
from xmaxid.plot.accessor import Plots
from xmaxid.plot.gauge_evidence import DataPlots
from xmaxid.plot.tree_accessor import TreePlots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```(\s+!\[)?", re.MULTILINE | re.DOTALL)  # And whether a picture follows.


def pages(wanted):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if wanted(page.read_text("utf-8"))], ids=lambda page: page.name
    )


@pages(lambda text: "```python" in text)
@pytest.mark.usefixtures("rough_bounds")
def test_code_runs(page, tmp_path, monkeypatch, request):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    downloaded = xmaxid.catalog.table().query("url != ''").index
    if any(re.search(rf'^[^#]*load\("{name}"', code, re.MULTILINE) for name in downloaded for _, code, _ in blocks):
        monkeypatch.setenv("XMAXID_DATA", str(request.getfixturevalue("shared") / "data"))
    monkeypatch.chdir(tmp_path)
    names = {}
    with quietly():
        for language, code, has_picture in blocks:
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            else:
                for command in re.findall(r"^xmaxid (.*)", code, re.MULTILINE):
                    assert main(shlex.split(command, comments=True)) == 0, command
            assert plt.get_fignums() or not has_picture, "the code above the picture draws nothing"
    plt.close("all")
    assert "xmaxid" in names


@pages(lambda text: "](" in text)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor


def test_the_readme_and_the_site_list_every_page():
    readme = (ROOT / "README.md").read_text("utf-8")
    contents = (ROOT / "docs" / "site" / "contents.md").read_text("utf-8").split()
    for page in (ROOT / "docs").glob("*.md"):
        assert f"(docs/{page.name})" in readme
        assert f"docs/{page.stem}" in contents


def test_the_reference_lists_every_public_name():
    def functions(owner, module="xmaxid"):
        members = inspect.getmembers(owner, inspect.isfunction)
        return {name: own for name, own in members if not name.startswith("_") and own.__module__.startswith(module)}

    model, plots = functions(xmaxid.ModelAccessor), functions(Plots)
    public = {
        "": functions(xmaxid),
        "plot.": functions(xmaxid.plot),
        "catalog.": functions(xmaxid.catalog, "xmaxid.catalog"),
        "DataArray.maxid.": functions(xmaxid.DataAccessor),
        "DataArray.maxid.plot.": functions(DataPlots),
        # A Dataset has the methods of a DataArray only to say that a variable must be chosen first.
        "Dataset.maxid.": {name: own for name, own in model.items() if own.__doc__ != model["fit"].__doc__},
        "Dataset.maxid.plot.": plots,
        "DataTree.maxid.": {name: own for name, own in functions(xmaxid.TreeAccessor).items() if name not in model},
        "DataTree.maxid.plot.": {name: own for name, own in functions(TreePlots).items() if name not in plots},
    }
    public = {prefix + name: own for prefix, members in public.items() for name, own in members.items()}
    listed = re.findall(r"^   ([\w.]+)$", (ROOT / "docs" / "reference.rst").read_text("utf-8"), re.MULTILINE)
    assert [name for name, own in public.items() if name not in listed or not own.__doc__] == []
