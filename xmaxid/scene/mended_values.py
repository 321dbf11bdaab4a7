"""A model of mended gauges answers for them as they are now, so the values that it is asked about are mended too."""

from typing import Any

import numpy as np
import xarray as xr

from xmaxid.errors import listing, warn
from xmaxid.gauge_checks.findings import Findings
from xmaxid.labelled.declared import as_declared
from xmaxid.labelled.sentinels import find_sentinels
from xmaxid.labelled.validity import without_valid_range
from xmaxid.model.model import Model
from xmaxid.scene.screen import fitted_values


def as_the_fit_took(model: Model, values: Any) -> Any:
    """Observed, dated values with the fit's mends, and a warning if that changes any. All else comes back as given."""
    stored = model.settings.findings
    is_observed = isinstance(values, xr.DataArray) and "sample" not in values.coords  # Else the model drew them.
    if stored is None or not is_observed or values.dtype.kind not in "iuf":
        return values
    findings, given = Findings.read(stored), as_declared(values)
    if (mended := findings.applied(given)) is given:
        return values
    given, mended = given.compute(), mended.compute()
    is_code = find_sentinels(given.values, fitted_values(model))  # It must keep its value, to be known later.
    is_changed = given.notnull() & (mended != given) & ~is_code
    if not is_changed.any():
        return values
    gauges = np.unique(given[findings.dim].broadcast_like(given).transpose(*given.dims).values[is_changed.values])
    warn(
        f"The values at {findings.dim} {listing(gauges)} are taken as the fit took them: those before a break at the "
        "gauge's latest level, and dead or impossible ones as gaps. Drop their dates to have them taken as they are."
    )
    return without_valid_range(given.copy(data=np.where(is_changed, mended, given)))
