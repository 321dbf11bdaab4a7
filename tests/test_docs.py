"""The code in the README and the manual runs, and their links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

import xmaxid
from tests.cases import quietly
from xmaxid.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)


def pages(wanted):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if wanted(page.read_text("utf-8"))], ids=lambda page: page.name
    )


@pages(lambda text: "```python" in text)
def test_code_runs(page, tmp_path, monkeypatch, request):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    downloaded = xmaxid.catalog.table().query("url != ''").index
    if any(re.search(rf'^[^#]*load\("{name}"', code, re.MULTILINE) for name in downloaded for _, code in blocks):
        monkeypatch.setenv("XMAXID_DATA", str(request.getfixturevalue("shared") / "data"))
    monkeypatch.chdir(tmp_path)
    names = {}
    with quietly():
        for language, code in blocks:
            if language == "python":
                exec(compile(code, page.name, "exec"), names)
            else:
                for command in re.findall(r"^xmaxid (.*)", code, re.MULTILINE):
                    assert main(shlex.split(command, comments=True)) == 0, command
    assert "xmaxid" in names


@pages(lambda text: "](" in text)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
