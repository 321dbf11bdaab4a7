import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import xmaxid
from tests.cases import assert_cf
from xmaxid import FitWarning, InputError

COLUMNS = ["estimate", "lower", "upper"]
TRIPLES = st.tuples(st.floats(-3, 3), st.floats(0.01, 2), st.floats(0.01, 2)).map(
    lambda x: (x[0], x[0] - x[1], x[0] + x[2])
)
GROUPS = st.lists(TRIPLES, min_size=1, max_size=5)


def row(result, name="synthesis"):
    return [result[column].sel(source=name).item() for column in COLUMNS]


@pytest.mark.parametrize("quantity", ["probability_ratio", "intensity_change"])
def test_the_published_syntheses(shared, quantity, tmp_path):
    table = pd.read_csv(shared / "reference/synthesis.csv", index_col="source").query("quantity == @quantity")
    groups = [
        dict(zip(own.index, own[COLUMNS].values, strict=True))
        for own in (table[table.role == role] for role in ("observation", "model"))
    ]
    result = xmaxid.synthesize(*groups, quantity=quantity)
    np.testing.assert_allclose(result.to_dataframe().loc[table.index, COLUMNS], table[COLUMNS], rtol=2e-7)
    assert list(result["source"][-3:]) == ["observations", "models", "synthesis"]
    assert_cf(result, tmp_path)


@given(GROUPS, GROUPS)
def test_the_quantities_are_one_synthesis_on_three_scales(first, second):
    def combined(quantity, scale):
        groups = [
            {f"{kind}{at}": scale(np.array(own)) for at, own in enumerate(group)}
            for kind, group in (("o", first), ("m", second))
        ]
        return np.array(row(xmaxid.synthesize(*groups, quantity=quantity)))

    plain = combined("intensity_change", lambda x: x)
    assert min(first + second)[0] - 1e-9 <= plain[0] <= max(first + second)[0] + 1e-9 and plain[1] < plain[0] < plain[2]
    np.testing.assert_allclose(combined("probability_ratio", np.exp), np.exp(plain), rtol=1e-6)
    np.testing.assert_allclose(
        combined("relative_change", lambda x: 100 * np.expm1(x)), 100 * np.expm1(plain), 1e-6, 1e-6
    )


def test_infinite_values_get_stand_ins():
    models = {"open": (4, 2, np.inf), "infinite": (np.inf, 25, np.inf), "zero": (2, 0, 4), "plain": (10, 3, 50)}
    with pytest.warns(FitWarning, match="open, infinite, zero has a value"):
        result = xmaxid.synthesize({}, models, quantity="probability_ratio")
    np.testing.assert_allclose(
        [row(result, name) for name in models], [[4, 2, 32], [50, 25, 400], [2, 0.25, 4], [10, 3, 50]]
    )
    assert result["replaced"].values.tolist() == [True] * 3 + [False] * 4
    assert row(result) == pytest.approx(row(result, "models")) and np.isnan(row(result, "observations")).all()


def test_a_source_that_says_nothing_is_left_out():
    with pytest.warns(FitWarning, match="wide, gap is undefined"):
        result = xmaxid.synthesize(
            {"a": (2, 1, 5)}, {"wide": (3, 0, np.inf), "gap": [np.nan] * 3}, quantity="probability_ratio"
        )
    assert row(result) == pytest.approx([2, 1, 5])


def maps(seed, units="K"):
    estimate = xr.DataArray(
        np.random.default_rng(seed).normal(2, 1, (2, 3)), {"lat": [50.0, 51.0], "lon": [1.0, 2.0, 3.0]}
    )
    parts = {f"intensity_change{side}": estimate + step for side, step in (("", 0), ("_lower", -0.5), ("_upper", 0.7))}
    return xr.Dataset({name: part.assign_attrs(units=units) for name, part in parts.items()})


def test_maps_are_combined_cell_by_cell_and_by_label():
    turned = maps(3).isel(lat=[1, 0]).transpose("lon", "lat")
    fahrenheit = xr.Dataset({name: (1.8 * part).assign_attrs(units="degF") for name, part in maps(2).items()})
    result = xmaxid.synthesize({"a": maps(1)}, {"b": fahrenheit, "c": turned}, quantity="intensity_change")
    a, b, c = ([part.item() for part in maps(seed).sel(lat=51, lon=2).values()] for seed in (1, 2, 3))
    assert row(result.sel(lat=51, lon=2)) == pytest.approx(
        row(xmaxid.synthesize({"a": a}, {"b": b, "c": c}, quantity="intensity_change"))
    )


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ({"a": maps(2)}, "Rename a"),
        ({"models": maps(2)}, "Rename models"),
        ({"b": maps(2).assign_coords(lon=[2.0, 3.0, 4.0])}, "other 'lon' labels"),
        ({"b": (2, 1, 3)}, "one answer"),
        ({"b": (1, 2, 3)}, "order is"),
        ({"b": maps(2, "mm")}, "cannot be converted"),
        ([maps(2)], "must be a dict"),
    ],
)
def test_bad_sources(models, message):
    with pytest.raises(InputError, match=message):
        xmaxid.synthesize({"a": maps(1)}, models, quantity="intensity_change")
