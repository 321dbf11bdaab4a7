"""Every public function refuses text for a true-or-false argument, and a count that cannot be held."""

import inspect

import pytest

import xmaxid
from xmaxid import InputError


def test_text_is_never_taken_for_true(network, fitted):
    owners = (xmaxid, xmaxid.catalog, xmaxid.plot, network.maxid, fitted.maxid, fitted.maxid.plot)
    public = [getattr(owner, name) for owner in owners for name in dir(owner) if not name.startswith("_")]
    flags = [
        (function, name)
        for function in public
        if inspect.isroutine(function) and function.__module__.startswith("xmaxid")
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.annotation in (bool, bool | None) and function.__module__ != "xmaxid.progress"
    ]
    assert {"minima", "uniform", "keep_flagged", "cross_validate", "names", "progress"} <= {name for _, name in flags}
    for function, name in flags:
        with pytest.raises(InputError, match=f"{name}='False' must be True"):
            function(**{name: "False"})


def test_values_of_the_wrong_kind_are_named(network, fitted):
    for call, message in [
        (lambda: network.maxid.fit(trend=network["year"]), "trend= takes text.*covariates="),
        (lambda: network.maxid.fit(member_dim=["a"]), "not a spare dimension"),
        (lambda: network.assign_coords(lon=network["lon"].astype(str)).maxid.fit(), "'lon' holds text"),
        (lambda: fitted.maxid.return_level(10, at=network.isel(station=[])), "empty"),
        (lambda: fitted.maxid.plot.trend(ax=[1]), "one matplotlib Axes"),
        (lambda: xmaxid.save("fit.nc", fitted), r"save\(result, path\)"),
    ]:
        with pytest.raises(InputError, match=message):
            call()


@pytest.mark.parametrize("n", [9 * 10**11, 10**400])
def test_a_count_that_cannot_be_held_is_refused_at_once(network, fitted, n):
    model = fitted.maxid
    for call in (
        lambda: model.bootstrap(n),
        lambda: network.maxid.fit_margins(margins="local").maxid.bootstrap(n),
        lambda: model.test_max_stability(n),
        lambda: model.simulate(n),
        lambda: model.extent(10, reference={"year": 2000}, year=2020, n=n),
        lambda: model.extremal_coefficient(0.9, sites=network["station"][:3], n=n),
    ):
        with pytest.raises(InputError, match="Lower"):
            call()
