"""The notebooks run on the synthetic data that they fall back to. `make docs` runs them on the real data."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.cases import quietly

# The grid on a cluster has no real data here, so `make docs` runs its fallback too.
NOTEBOOKS = sorted((Path(__file__).parents[2] / "examples").glob("[!4]*.ipynb"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_offline(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    names = {}
    with quietly():
        for cell in json.loads(path.read_text("utf-8"))["cells"]:
            if cell["cell_type"] == "code":
                exec(compile("".join(cell["source"]), f"{path.name}, {cell['id']}", "exec"), names)
    plt.close("all")
    assert "synthetic" in capsys.readouterr().out
