"""Which sites can be fitted: their flags, and the words that count them."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.errors import Argument, InputError, Message, listing
from xmaxid.fitting.data import name_values
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.geometry.sampling import sample_sites
from xmaxid.labelled.cf import flags
from xmaxid.labelled.chunks import values_of
from xmaxid.labelled.layout import Frame, Layout, site_labels
from xmaxid.labelled.tail import Tail
from xmaxid.margins.additive.recipes import Recipe
from xmaxid.margins.dry_years import AMONG_WET_SITES, MOSTLY_DRY, UNAIDED, is_dry
from xmaxid.margins.kinds import MOST_STATIONS
from xmaxid.margins.low_values import LowValues, Zero, find_low_values
from xmaxid.margins.protocol import Kind, Margins, ParametricMargins
from xmaxid.margins.recording import Recording
from xmaxid.margins.screening import EXPLANATIONS, Status, screen, usable
from xmaxid.parallel.chunked import Values, blanked, by_site
from xmaxid.units.quantity import Quantity

_NOTABLE_CHANCE = 0.01  # Beyond it even the 100-year level, which the findings give, is zero.
_MOST_JUDGED = 2000  # Sites. A sample of a large grid tells as much, and needs little memory.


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
    judge: Callable[..., Quantity],
    kind_for: Callable[[int], Kind],
) -> Screened:
    """The kind of quantity, its low values unless they are to be kept, and each site's status by its other values.

    `judge` is `judge_quantity`, and `kind_for` gives the kind of margins for a count of fitted sites.
    """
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
    mostly_dry = np.zeros(len(status), bool) if quantity.zero is Zero.NOTHING else by_site(is_dry, values, MOSTLY_DRY)
    # A short record may yet be fitted with its neighbours' help, so its zeros count too.
    mostly_dry &= (usable(status) & quantity.never_negative) | (status == Status.TOO_SHORT)
    status = _flagged(status, mostly_dry & np.isnan(limits))
    require_usable(status)
    if not (is_changed or mostly_dry.any()):
        return Screened(status, quantity, low)
    is_pooled = isinstance(kind_for(int(usable(status).sum())), Recipe)
    most_are_wet = by_site(is_dry, values, UNAIDED.avoided)[usable(status)].mean() < 0.5
    dry_limits = AMONG_WET_SITES if is_pooled and most_are_wet else UNAIDED
    # What is fitted chooses the form, and no fault does.
    quantity = judge(blanked(values, ~usable(status)), too_dry=dry_limits.avoided)
    if quantity.never_negative and options.has_scale_form(quantity):
        status = _flagged(status, usable(status) & by_site(is_dry, values, dry_limits.refused))
    return Screened(status, quantity, low)


def screen_plain_values(values: Values, judge: Callable[..., Quantity], options: MarginOptions) -> Screened:
    """For values that are no extremes. A low one is as telling as a high one, so all are fitted as they are."""
    status = screen(values)
    require_usable(status)
    if options.family.of_logarithm:
        quantity = Quantity(Zero.FLOOR, True, "its trend is in the logarithm")
    else:
        quantity = judge(blanked(values, ~usable(status)))
        quantity = quantity._replace(scale_form=False, reason=f"that is the usual {options.family.title} regression")
    return Screened(status, quantity, LowValues.none(values.shape))


def require_positive(data: xr.Dataset, layout: Layout, values: Values, distribution: str) -> None:
    if (outside := by_site(np.less_equal, values, 0)).any():
        found = f" needs values above zero, but found {name_values(data, layout, outside, 3)}."
        remedy = " If those are faults, set them to NaN. If they are real, use ", Argument("distribution", "normal")
        raise InputError(Argument("distribution", distribution), found, *remedy, ".")


def chance_of_negatives(margins: Margins, covariates: Covariates, status: Array) -> list[str]:
    """A warning if the low tail of a normal, fitted to a quantity that is never negative, reaches well under zero."""
    assert isinstance(margins, ParametricMargins)
    sites = sample_sites(np.flatnonzero(usable(status)), _MOST_JUDGED)
    # The values are negated, so those under zero lie above it.
    chance = np.nanmax(margins.at(at_sites(covariates, sites), sites[None]).survival(0.0))
    if not chance > _NOTABLE_CHANCE:
        return []
    return [
        Message(
            f"The normal fit gives a value under zero a chance of up to {chance:.0%}, though the quantity is never "
            "negative. Rarer levels are held at zero, and the low tail is doubtful. If no value is zero, try ",
            Argument("distribution", "lognormal"),
            ".",
        )
    ]


def _flagged(status: Array, where: Array) -> Array:
    return np.where(where, Status.MOSTLY_ZEROS, status).astype(status.dtype)


def require_usable(status: Array) -> None:
    if not usable(status).any():
        raise InputError(f"No site has a record that can be fitted. {_counts(status)} Check the data and the formulas.")


def _counts(status: Array) -> str:
    counts = Counter(status[status != Status.OK].tolist())
    causes = sorted(counts.items())
    return " ".join(f"{count} site{'s' * (count > 1)}: {EXPLANATIONS[Status(flag)]}." for flag, count in causes)


def count_flags(data: xr.Dataset, layout: Layout, status: Array, low: LowValues, has_scale_form: bool) -> list[str]:
    """A warning that counts the flagged sites. On a grid, cells with no data at all are a mask, and do not count."""
    # A site with a limit has enough wet years to be censored, so only the form stands in its way.
    is_too_dry = low.limits is not None and ((status == Status.MOSTLY_ZEROS) & np.isfinite(low.limits)).any()
    is_grid = len(layout.site_dims) > 1 or status.size > MOST_STATIONS
    counted = ~(is_grid & (status == Status.EMPTY))
    flagged, status = np.flatnonzero(counted & (status != Status.OK)), status[counted]
    if not flagged.size:
        return []
    named = f" ({listing(site_labels(data, layout.site_dims, flagged))})" if flagged.size <= 5 else ""
    lost = int((~usable(status)).sum())
    outcome = f" Those that cannot be fitted ({lost}) get NaN, and stay out of the dependence fit." if lost else ""
    lead = f"{flagged.size} of {status.size} sites are flagged in margin_status{named}."
    counts = f"{lead} {_counts(status)}{outcome}"
    if has_scale_form and is_too_dry:
        why = " The scale form cannot describe a site that is so often dry. To fit more of them, use "
        return [Message(counts, why, Argument("form", "shift"), ".")]
    return [counts]
