"""Which sites can be fitted: their flags, and the words that count them."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import Argument, InputError, listing
from xmaxid.fitting.data import name_values
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.labelled.cf import flags
from xmaxid.labelled.chunks import values_of
from xmaxid.labelled.layout import Frame, Layout, site_labels
from xmaxid.labelled.tail import Tail
from xmaxid.margins.dry_years import is_mostly_dry
from xmaxid.margins.kinds import MOST_STATIONS
from xmaxid.margins.low_values import LowValues, Zero, find_low_values
from xmaxid.margins.recording import Recording
from xmaxid.margins.screening import EXPLANATIONS, Status, screen, usable
from xmaxid.parallel.chunked import Values, blanked, by_site
from xmaxid.units.quantity import Quantity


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


class Screened(NamedTuple):
    status: Array
    quantity: Quantity
    low: LowValues


def screen_maxima(
    values: Values,
    years: Floats,
    tail: Tail,
    options: MarginOptions,
    judge: Callable[[Values], Quantity],
) -> Screened:
    """The kind of quantity, its low values unless they are to be kept, and each site's status by its other values."""
    status, low = screen(values), LowValues.none(values.shape)
    # Zeros may be all that is wrong with these sites.
    has_pile = np.isin(status, (Status.MOSTLY_ZEROS, Status.TIED, Status.CONSTANT))
    if not has_pile.any():
        require_usable(status)
    telling = blanked(values, ~(usable(status) if usable(status).any() else has_pile))
    quantity = judge(telling)
    if options.outliers == "drop":
        # Minima that are never positive, such as negated rain, are mildest at zero too.
        zero = judge(-telling).zero if tail is Tail.LOWER and quantity.zero is Zero.NOTHING else quantity.zero
        low = find_low_values(blanked(tail.orient(values), status == Status.WILD_VALUE), years, zero)
    limits = np.full(len(status), np.nan) if low.limits is None else low.limits
    is_changed = low.left_out.any() or low.limits is not None
    if is_changed:
        values = blanked(values, low.left_out)
        status = screen(blanked(values, Recording(limits).seen(tail.orient(values)).censored))
    is_dry = usable(status) & (quantity.never_negative and by_site(is_mostly_dry, values))
    status = _flagged(status, is_dry & np.isnan(limits))
    require_usable(status)
    if is_changed or is_dry.any():  # What is fitted chooses the form, and no fault does.
        quantity = judge(blanked(values, ~usable(status)))
    if options.has_scale_form(quantity):  # It holds the location above zero, which a mostly dry site's is not.
        status = _flagged(status, is_dry)
    return Screened(status, quantity, low)


def _flagged(status: Array, is_dry: Array) -> Array:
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
