import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xmaxid
from tests.cases import quietly
from tests.studies.cases import series
from tests.studies.test_study import EVENT, bounded
from tests.studies.test_synthesis import row

INF = np.inf
FINITE = st.tuples(st.floats(0.1, 50), st.floats(1.1, 9), st.floats(1.1, 9) | st.just(INF)).map(
    lambda x: (x[0], x[0] / x[1], x[0] * x[2])
)
INFINITE = (st.floats(0.1, 1e5) | st.just(INF)).map(lambda lower: (INF, lower, INF))
GROUPS = st.lists(FINITE | INFINITE, min_size=1, max_size=3)


def ratios(observations, models):
    groups = [
        {f"{kind}{at}": own for at, own in enumerate(group)}
        for kind, group in zip("om", (observations, models), strict=True)
    ]
    with quietly():
        return xmaxid.synthesize(*groups, quantity="probability_ratio")


def weakest(*groups):
    """Of the sources' lower bounds, and those of the means of groups with no infinite ratio."""
    means = [row(ratios(*groups), name) for name in ("observations", "models")]
    plain = [mean for mean, group in zip(means, groups, strict=True) if all(own[0] < INF for own in group)]
    return min(lower for _, lower, _ in [*groups[0], *groups[1], *plain])


@given(GROUPS, GROUPS)
def test_every_infinite_ratio_counts(observations, models):
    result = ratios(observations, models)
    sources = result.isel(source=slice(-3))
    assert (sources["weight"] > 0).all() and (result["lower"] <= result["estimate"]).all()
    has_bound = np.isfinite(sources["given_lower"])
    assert (sources["estimate"] >= sources["given_lower"] * (1 - 1e-9))[has_bound].all()
    if np.isinf(sources["given"]).any():
        assert row(result)[1] >= weakest(observations, models) * (1 - 1e-9)
    assert row(result, "observations") == pytest.approx(row(ratios(observations, []), "observations"))
    with np.errstate(divide="ignore"):
        mirrored = ratios(*([1 / np.array(own)[[0, 2, 1]] for own in group] for group in (observations, models)))
        np.testing.assert_allclose(1 / np.array(row(mirrored))[[0, 2, 1]], row(result), rtol=1e-6)


def test_a_group_with_no_upper_bound_enters_at_its_lower_one():
    result = ratios([(INF, 800, INF)], [(2, 1, 4)])
    assert row(result) == pytest.approx([40, 20, INF]) and row(result, "observations") == pytest.approx([INF, 800, INF])
    shown = xmaxid.table(result)["estimate"]
    assert shown[["o0", "observations", "synthesis"]].tolist() == ["at least 800", "at least 800", "at least 20"]
    assert row(ratios([(INF, 0.5, INF)], [(3, 2, 6)]))[0] == pytest.approx(3)
    assert row(ratios([(800, 800, INF)], [(2, 1, 4)])) == pytest.approx(row(result))


def test_stronger_evidence_does_not_lower_the_bound():
    result = ratios([(3, 1.5, 8), (INF, 850, INF)], [(4, 2, 8)])
    assert row(result, "observations")[1:] == pytest.approx([1.5, INF]) and 1.5 < row(result)[1] < row(result)[0]


def test_many_infinite_ratios_do_not_put_the_bound_under_every_models_own():
    finite = [(value, value**0.3 / 1.5, 5 * value**3) for value in np.exp(np.linspace(1, 6, 28))]
    infinite = [(INF, lower, INF) for lower in np.exp(np.linspace(1, 9, 20))]
    assert row(ratios([], finite + infinite), "models")[1] == pytest.approx(finite[0][1])
    precise = [(4, 3, 5), (4.2, 3.1, 5.5), (2, 0.5, 9)]
    assert row(ratios([], [*precise, (INF, INF, INF)]))[1] >= row(ratios([], precise))[1] * (1 - 1e-9) > 2


def test_an_infinite_lower_bound_brings_no_number_of_its_own():
    assert row(ratios([(INF, INF, INF), (INF, 850, INF)], [])) == pytest.approx([INF, 850, INF])
    assert row(ratios([(INF, INF, INF)], [(2, 1, 4)])) == [INF, INF, INF]
    assert row(ratios([(INF, INF, INF), (3, 1.5, 8)], []))[1:] == pytest.approx([1.5, INF])


def test_no_stand_in_is_shown():
    result = ratios([(6, 2, INF)], [(10, 2, INF), (INF, 3, INF)])
    assert row(result, "m1")[0] == pytest.approx(10 * 5**3) and row(result)[2] == INF
    assert xmaxid.table(result)["estimate"].tolist()[:4] == [
        "6.0 (2.0 to inf)",
        "10.0 (2.0 to inf)",
        "at least 3.0",
        "6.0 (2.0 to inf)",
    ]
    texts = [text.get_text() for text in xmaxid.plot.synthesis(result).axes[0].texts]
    assert "at least 3.0" in texts and not any("1250" in text or "1200" in text for text in texts)


@pytest.mark.parametrize(
    ("slope", "words"), [(1.2, "years) at least "), (4, "years) possible in the observations, and 1.")]
)
def test_heat_that_was_impossible_without_warming(slope, words):
    observed, model = series(1, 1900, slope=slope, shape=-0.35), series(2, 1850, slope=0.5, shape=0)
    with quietly():
        both, alone = (
            xmaxid.study({"station": observed}, models, **EVENT, return_period=20, keep="all")
            for models in ({"weak": model}, {})
        )
    assert bounded(both, "probability_ratio", "station")[0] == INF
    assert bounded(both, "probability_ratio", "observations") == bounded(alone, "probability_ratio", "synthesis")
    assert bounded(both, "probability_ratio", "synthesis")[1] > bounded(both, "probability_ratio", "weak")[2]
    assert bounded(both, "probability_ratio", "synthesis")[0] == INF  # Its stand-in would reach the CSV and the maps.
    assert words in both.finding and "station, it was impossible" in both.finding and "rarer" not in alone.finding


def test_a_record_that_is_left_out_of_the_fit():
    observed = series(1, shape=-0.35)
    observed[-1] = observed.max() + 4
    with pytest.warns(xmaxid.FitWarning, match="out of reach of the fit without"):
        result = xmaxid.study({"a": observed}, {}, **EVENT, fit_event_year=False)
    with quietly():
        including = xmaxid.study({"a": observed}, {}, **EVENT)
    assert result["return_period"] == pytest.approx(including["return_period"].item())
    assert including["event"].sel(source="a") == pytest.approx(observed[-1].item())
    assert (result["years"][0], including["years"][0]) == (75, 76)
