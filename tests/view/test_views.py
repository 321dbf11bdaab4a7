"""What `.maxid` and `describe()` show, of models and of anything else."""

import json
import pickle
import re

import pytest
import xarray as xr

from tests.cases import quietly

MARKUP = "<script>alert(1)</script>\x1b[2J"


def test_text_from_the_data_stays_text(network):
    few = network.isel(station=slice(3)).rename(MARKUP).assign_attrs(units=MARKUP)
    with quietly():
        model = few.assign_coords(station=[f"{MARKUP}{at}" for at in range(3)]).maxid.fit_margins(margins="local")
    for shown in (model.assign_attrs(warnings=MARKUP).maxid, model.maxid.describe(), few.maxid, few.to_dataset().maxid):
        assert "<script" not in shown._repr_html_() and "&lt;script" in shown._repr_html_()
        assert "\x1b" not in repr(shown)


def test_a_notebook_gets_both_forms(fitted):
    view = fitted.maxid
    assert view._repr_mimebundle_() == {"text/plain": repr(view), "text/html": view._repr_html_()}


@pytest.mark.parametrize(
    ("spoil", "expected"),
    [
        (lambda fit: fit.isel(station=slice(3)), "was edited"),
        (lambda fit: fit.drop_attrs(), "lost the attributes"),
        (lambda fit: fit.assign_attrs(xmaxid_format=99), "Upgrade xmaxid"),
        (lambda fit: fit.assign_attrs(xmaxid_settings="{"), "was edited"),
        (lambda fit: fit.maxid.return_level(10, year=2000), "xmaxid.table"),
        (lambda fit: fit["maxima"], ".maxid.fit()"),
        (lambda _: xr.Dataset(), "not an xmaxid model"),
        (lambda _: xr.DataTree(), "does not hold xmaxid models"),
        (lambda fit: xr.DataTree.from_dict({"cut": fit.isel(year=[0])}), "was edited"),
    ],
)
def test_what_is_no_model_says_what_to_do_and_gives_no_numbers(spoil, expected, fitted):
    view = spoil(fitted).maxid
    assert expected in " ".join(repr(view).split()) and expected in view._repr_html_()
    assert "100-year" not in repr(view)


def test_a_tree_shows_each_label_as_its_own_model_does(network):
    series = network.isel(station=0, drop=True)
    runs = xr.concat([series.where(False), *(series + step for step in range(7))], "run")
    with quietly():
        tree = runs.assign_coords(run=list("abcdefgh")).maxid.fit(by="run")
    few = tree.maxid.sel(run=list("abcd"))
    text = " ".join(repr(few.maxid).split())
    own = " ".join(repr(tree.maxid.sel(run="c").maxid).partition("  Next")[0].split())
    assert f"Run c. {own} Run d." in text and repr(tree["c"].maxid) == repr(tree.maxid.sel(run="c").maxid)
    assert "run a has no model" in text and "run a has no model" in repr(tree.maxid)
    assert "Not fitted\n  run a has no model" in repr(tree.maxid.describe())


@pytest.mark.parametrize("margins", ["local", "empirical"])
def test_a_large_tree_gives_the_first_finding_of_every_label(network, margins):
    labels = [*"abcdef", MARKUP]
    runs = xr.concat([network.isel(station=slice(4)) + step for step in range(7)], "run").assign_coords(run=labels)
    with quietly():
        tree = runs.maxid.fit(by="run", margins=margins, model="gaussian")
    rows = [line for line in repr(tree.maxid).splitlines() if line.startswith("    Run ")]
    for label, row in zip(labels, rows, strict=True):
        own = " ".join(repr(tree.maxid.sel(run=label).maxid).split())
        assert re.search(r"(?:level|range)(?: in \d+)? is (.*?\))", own)[1] in row
    assert "<script" not in tree.maxid._repr_html_() and "\x1b" not in repr(tree.maxid)


def test_a_description_is_a_dict_that_prints_in_lines(fitted):
    facts = fitted.maxid.describe()
    assert isinstance(facts, dict) and json.loads(json.dumps(facts)) == facts == pickle.loads(pickle.dumps(facts))
    assert " ".join(str(facts).split()) == " ".join(f"{key} {text}" for key, text in facts.items())
    assert max(map(len, repr(facts).splitlines())) <= 100
    assert "difference between places in" in facts["Chosen from the data"]
