import numpy as np
import pytest

import xmaxid
from tests.cases import quietly
from tests.studies.cases import series
from xmaxid import InputError


def drawn(ax, gid):
    return [artist for artist in ax.get_children() if artist.get_gid() == gid]


def test_the_bars_of_a_synthesis():
    with quietly():
        result = xmaxid.synthesize({"$a": (4, 2, 9)}, {"b": (3, 1, 8), "c": (5, 2, 1e9)}, quantity="probability_ratio")
    (ax,) = xmaxid.plot.synthesis(result).axes
    order = ["$a", "observations", "b", "c", "models", "synthesis"]
    np.testing.assert_allclose(drawn(ax, "estimates")[0].get_xdata(), result["estimate"].sel(source=order))
    assert drawn(ax, "intervals")[0].get_segments()[2][:, 0].tolist() == pytest.approx([1, 8])
    assert drawn(ax, "open")[0].get_ydata().tolist() == [3] and ax.get_xscale() == "log"
    with pytest.raises(InputError, match=r"xmaxid\.study"):
        xmaxid.plot.synthesis(result.sel(source="b"))


def test_a_series_against_warming_and_in_both_climates():
    data = series(1)
    fit = data.maxid.fit(trend="gmst")
    (ax,) = fit.maxid.plot.trend(period=10, against="gmst", event=35).axes
    np.testing.assert_allclose(drawn(ax, "data")[0].get_xydata(), np.transpose([data["gmst"], data]))
    gmst, level = drawn(ax, "level")[0].get_xydata()[-1]
    assert [gmst, level] == pytest.approx([1.2, fit.maxid.return_level(10, gmst=1.2)["return_level"].item()])
    (ax,) = fit.maxid.plot.return_curve(period=[2, 50], gmst=[0.3, 1.2], event=35).axes
    assert len(drawn(ax, "level")) == 2 and set(drawn(ax, "event")[0].get_ydata()) == {35}
    (ax,) = fit.maxid.plot.event(35.0, gmst=1.2).axes
    assert drawn(ax, "estimate")[0].get_ydata() == pytest.approx(
        fit.maxid.return_period(35.0, gmst=1.2)["return_period"].item()
    )
    with pytest.raises(InputError, match="return_curve"):
        fit.maxid.plot.return_level()
    with pytest.raises(InputError, match="Choose one of gmst"):
        fit.maxid.plot.trend(against="nao")

    result = fit.maxid.attribute(35.0, factual={"gmst": 1.2}, counterfactual={"gmst": [0, 0.6]}, seed=1)
    ratios, changes = fit.maxid.plot.attribution(result).axes
    np.testing.assert_allclose(drawn(ratios, "estimates")[0].get_xdata(), result["probability_ratio"])
    np.testing.assert_allclose(drawn(changes, "estimates")[0].get_xdata(), result["intensity_change"])


def test_a_map_marks_the_sites_with_no_clear_change(fitted, network):
    with quietly():
        result = fitted.maxid.attribute(
            network.sel(year=2020), statistic="site", factual={"year": 2020}, counterfactual={"year": 1971}
        )
    # The sixth site is significant alone, but not as one of sixteen.
    result["intensity_change_lower"][:] = np.select([np.arange(16) < 5, np.arange(16) == 5], [-1, 0.01], 1.5)
    result["intensity_change_upper"][:], result["probability_ratio_lower"][:] = 2, 1.5
    maps = [ax for ax in fitted.maxid.plot.attribution(result).axes if drawn(ax, "values")]
    assert [len(drawn(ax, "not significant")[0].get_offsets()) for ax in maps] == [6, 6]
    assert maps[0].get_title() == "2020 against 1971"
