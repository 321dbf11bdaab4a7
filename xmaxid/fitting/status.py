"""Which sites can be fitted: their flags, and the words that count them."""

from collections import Counter

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, listing
from xmaxid.fitting.data import name_values
from xmaxid.labelled.cf import flags
from xmaxid.labelled.chunks import values_of
from xmaxid.labelled.layout import Frame, Layout, site_labels
from xmaxid.margins.kinds import MOST_STATIONS
from xmaxid.margins.screening import EXPLANATIONS, Status, usable
from xmaxid.parallel.chunked import Values, by_site


def status_variables(status: Array, frame: Frame, converged: bool) -> dict[str, xr.Variable]:
    meanings = {int(flag): flag.name.lower() for flag in Status}
    return {
        "margin_status": frame.variable(status, flags("state of the margins at each site", meanings)),
        "converged": xr.Variable((), bool(converged), {"long_name": "the fit reached a maximum of the likelihood"}),
    }


def require_scores(data: xr.Dataset, layout: Layout, name: str) -> None:
    values = np.asarray(values_of(data["maxima"].variable, layout.frame(data)))
    if (outside := (values <= 0) | (values >= 1)).any():
        found = f" needs scores strictly between 0 and 1, but found {name_values(data, layout, outside, 3)}."
        remedy = " For values in physical units, use ", Argument("margins", "auto")
        raise InputError(Argument("margins", name), found, *remedy, ".")


def _is_dry(values: Floats) -> Array:
    return np.asarray(3 * (values <= 0).sum(axis=0) >= np.isfinite(values).sum(axis=0))


def with_dry_sites(status: Array, values: Values) -> Array:
    """The status with a flag on the sites that have a third or more zeros, where a value below zero is a noisy zero."""
    is_dry = usable(status) & by_site(_is_dry, values)
    return np.where(is_dry, Status.MOSTLY_ZEROS, status).astype(status.dtype)


def require_usable(status: Array) -> None:
    if not usable(status).any():
        raise InputError(f"No site has a record that can be fitted. {_counts(status)} Check the data and the formulas.")


def _counts(status: Array) -> str:
    counts = Counter(status[status != Status.OK].tolist())
    causes = sorted(counts.items())
    return " ".join(f"{count} site{'s' * (count > 1)}: {EXPLANATIONS[Status(flag)]}." for flag, count in causes)


def count_flags(data: xr.Dataset, layout: Layout, status: Array) -> list[str]:
    """A warning that counts the flagged sites. On a grid, cells with no data at all are a mask, and do not count."""
    is_grid = len(layout.site_dims) > 1 or status.size > MOST_STATIONS
    counted = ~(is_grid & (status == Status.EMPTY))
    flagged, status = np.flatnonzero(counted & (status != Status.OK)), status[counted]
    if not flagged.size:
        return []
    named = f" ({listing(site_labels(data, layout.site_dims, flagged))})" if flagged.size <= 5 else ""
    lost = int((~usable(status)).sum())
    outcome = f" Those that cannot be fitted ({lost}) get NaN, and stay out of the dependence fit." if lost else ""
    lead = f"{flagged.size} of {status.size} sites are flagged in margin_status{named}."
    return [f"{lead} {_counts(status)}{outcome}"]
