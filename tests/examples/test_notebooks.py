"""The notebooks run, and draw their figures."""

from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[2] / "examples").glob("*.ipynb"))


def outputs(path, folder):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    found = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    figures = sum("image/png" in output.get("data", {}) for output in found)
    assert figures == sum(cell.source.count(".plot.") for cell in notebook.cells if cell.cell_type == "code")
    return "".join(output.get("text", "") for output in found)


@pytest.mark.parametrize("path", [*NOTEBOOKS[:3], *NOTEBOOKS[4:6]], ids=lambda path: path.stem)
def test_on_real_data(path, shared, tmp_path, monkeypatch):
    monkeypatch.setenv("XMAXID_DATA", str(shared / "data"))
    assert "synthetic" not in outputs(path, tmp_path)


@pytest.mark.parametrize("path", [NOTEBOOKS[0], *NOTEBOOKS[3:]], ids=lambda path: path.stem)
def test_offline(path, tmp_path):
    assert "synthetic" in outputs(path, tmp_path)
