"""The extent of a field, or of simulated ones."""

from typing import Any

import xarray as xr

from xmaxid.errors import InputError
from xmaxid.labelled.cf import describe
from xmaxid.model.model import Model
from xmaxid.products.events.cases import make_cases
from xmaxid.products.events.given_events import read_event
from xmaxid.products.events.sampling import Run
from xmaxid.products.events.setup import Statistic, event_scene
from xmaxid.products.fields import margins_of, sample_labels
from xmaxid.resampling.drawing import seeded
from xmaxid.scene.arguments import check_count, check_seed, periods
from xmaxid.scene.scene import Where, coords_of


def extent(
    model: Model, statistic: Statistic, event: Any, n: int, seed: Any, where: Where, progress: bool | None
) -> xr.DataArray:
    asked, attrs = periods(statistic.period), describe("share of the region past its own return level")
    if event is not None:
        scene = event_scene(model, where, ())
        cases = make_cases(model, [scene], read_event(model, scene, event, statistic), statistic)
        if cases.region.events is None:
            raise InputError("The event must be a field of values, such as maxima.sel(year=2019).")
        shares = cases.region.measure_events(cases.region.events, margins_of(model))
        share = xr.Variable((*asked.dims, *cases.case.dims), shares.reshape((*asked.shape, *cases.case.shape)), attrs)
        labels = {name: own for name, own in cases.coords.items() if own.dims and set(own.dims) <= set(share.dims)}
        return model.finish_array("extent", share, labels | coords_of(asked))

    seed, scene = check_seed(seed), event_scene(model, where, model.names)
    cases = make_cases(model, [scene], xr.DataArray(0.0), statistic)
    n = check_count(n, bytes_each=24 * asked.size * scene.frame.shape[0] * cases.case.size)
    run = Run.of(model, cases.region, n, seed, progress)
    shares = run.draw(0, n).statistic.reshape(cases.region.climate_count, asked.size, -1, n)
    shares = shares[cases.climates[0].values.ravel()][:, :, cases.region.area].transpose(3, 1, 2, 0)
    sizes = {"sample": n, **asked.sizes, **cases.sizes}
    share = xr.Variable(tuple(sizes), shares.reshape(tuple(sizes.values())), attrs | seeded(run.notes, seed))
    return model.finish_array("extent", share, sample_labels(n) | coords_of(asked) | cases.coords)
