"""Imports point down the table of docs/architecture.md, never up."""

import ast
from pathlib import Path

import pytest

import xmaxid

PACKAGE = Path(xmaxid.__file__).parent
LAYERS = [
    "__init__ __main__",
    "cli",
    "accessors",
    "view",
    "plot",
    "studies",
    "assessment",
    "products",
    "resampling",
    "fitting scene",
    "model",
    "catalog",
    "gauge_checks",
    "archives maxima",
    "regions saving",
    "labelled",
    "units",
    "days",
    "margins dependence",
    "formula geometry",
    "parallel optimize",
    "kernels",
    "digits progress signatures",
    "limits",
    "arrays errors guest version",
]
DEPTH = {part: depth for depth, parts in enumerate(LAYERS) for part in parts.split()}
FILES = sorted(PACKAGE.rglob("*.py"))


def part_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported(path):
    """Every module that a file imports, inside functions too, as a list of its parts."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


def test_every_part_has_a_layer():
    assert {part_of(path) for path in FILES} == set(DEPTH)


def test_imports_point_down():
    upward = [
        f"{path.relative_to(PACKAGE)} imports {'.'.join(name)}"
        for path in FILES
        for name in imported(path)
        if name[0] == "xmaxid" and name[1:2] != [part_of(path)]
        if DEPTH.get(name[1] if name[1:] else "", 0) <= DEPTH[part_of(path)]
    ]
    assert not upward


@pytest.mark.parametrize(
    ("library", "lowest", "highest"), [("xarray", "units", "__init__"), ("numba", "kernels", "kernels")]
)
def test_a_library_stays_in_its_layers(library, lowest, highest):
    users = {part_of(path) for path in FILES if any(name[0] == library for name in imported(path))}
    assert users and all(DEPTH[highest] <= DEPTH[part] <= DEPTH[lowest] for part in users)
