"""The daily data that a fit takes: mended where the screen found faults, with one warning that names them."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.digits import number
from xmaxid.errors import Argument, InputError, Message, listing, warn
from xmaxid.gauge_checks.faults import Fault
from xmaxid.gauge_checks.gauges import Gauges
from xmaxid.gauge_checks.mending import Clock, mend
from xmaxid.guest import ignored
from xmaxid.labelled.covariates import select_years
from xmaxid.labelled.layout import Layout
from xmaxid.labelled.validity import without_valid_range
from xmaxid.maxima.attributes import with_warnings
from xmaxid.maxima.choices import read_choices
from xmaxid.maxima.daily import Days
from xmaxid.maxima.seasons import Season
from xmaxid.maxima.steps import float_type
from xmaxid.units.quantity import may_be_weather

_MOST_NAMED = 25  # Gauges, for each kind of fault.
_REMEDIES = {
    ("break", True): "The earlier values are brought to the latest level after a break at",
    ("dead", True): "Dead spells are left out at",
    ("shifted", True): "Dates are moved by a day at",
    ("wild", True): "Impossible values are left out at",
    ("break", False): "Breaks are kept, since they may be real changes, at",
    ("dead", False): "Spells of one value are kept, since they may be real, at",
    ("shifted", False): "Dates that seem a day off are kept, since the lag may be real, at",
    ("wild", False): "Wild values are kept, since they may be local weather, at",
}
"""By the kind of fault, and whether it is mended."""


def fit_screened(fit: Callable[..., xr.Dataset], daily: xr.DataArray, **options: Any) -> xr.Dataset:
    return fit(screened(daily, options["months"], options["years"], progress=options["progress"]), **options)


def screened(
    data: xr.DataArray,
    months: Any = None,
    years: Any = None,
    stamps: str = "auto",
    running_totals: bool | None = None,
    progress: bool | None = None,
    across: bool = False,
) -> xr.DataArray:
    """A mended copy, which is lazy if the data are. Grids, and all else that cannot be screened, come back as given.

    Only the `years` are screened. If `months` are one season, breaks have the size that they have in it. Faults
    outside the `months` are passed over, unless windows may reach `across` the start of a season.
    """
    seasons = read_choices(months, None, "mean").seasons
    try:
        with ignored():  # The block maxima read the same steps, and give the same warnings and errors.
            gauges = Gauges.of(data, stamps, running_totals)
    except InputError:
        return data
    gauges = replace(gauges, days=_in_years(gauges.days, seasons, years))
    with ignored():
        faults = gauges.faults(seasons[0].months if len(seasons) == 1 and seasons[0].length < 12 else None, progress)
    if not across:
        is_used = np.isin(gauges.time.dt.month, [month for season in seasons for month in season.months])
        faults = [fault for fault in faults if is_used[_days_changed(fault)].any()]
    if not faults:
        return data
    if not may_be_weather(data.attrs, str(data.name or "")):
        # A river lags and runs dry, snow melts away, and a dam changes floods otherwise than the mean.
        faults = [fault._replace(is_mended=False) for fault in faults]
    mended = without_valid_range(_mended(gauges, faults)).assign_attrs(gauges.findings(faults).as_attribute())
    warning = _warning(gauges, faults)
    warn(warning)
    return with_warnings(mended, [warning])


def _days_changed(fault: Fault) -> slice:
    """A break changes all earlier days, and shifted dates may land a day outside their spell."""
    if fault.kind == "break":
        return slice(fault.first)
    margin = int(fault.kind == "shifted")
    return slice(max(fault.first - margin, 0), fault.last + 1 + margin)


def _in_years(days: Days, seasons: Sequence[Season], years: Any) -> Days:
    """A season that runs over New Year counts for the year in which it ends."""
    month = days.data[days.data.dims[0]].dt.month.values
    labels = np.ravel([days.years + (own.spans_new_year & (month >= own.first)) for own in seasons])
    numbered = xr.Dataset({"day": ("time", np.tile(np.arange(len(month)), len(seasons)))}, {"year": ("time", labels)})
    kept = select_years(numbered, Layout("time", None, (), None), years)["day"].values
    span = slice(kept.min(), kept.max() + 1)
    return replace(days, data=days.data[span], numbers=days.numbers[span], years=days.years[span])


def _mended(gauges: Gauges, faults: list[Fault]) -> xr.DataArray:
    """The data at their own steps, which may be finer than the days of the faults."""
    data, steps = gauges.days.source.data, gauges.days.source.steps
    time, dim = gauges.time.dims[0], gauges.stations.dim
    clock = Clock(gauges.days.numbers, steps.timeline.slots, steps.timeline.per_day)
    by_gauge = defaultdict(list)
    for fault in faults:
        by_gauge[fault.gauge].append(fault)
        if steps.were_totals and fault.kind == "break":
            # The scaled totals no longer meet the later ones. A gap keeps the jump from passing for a day's amount.
            by_gauge[fault.gauge].append(fault._replace(kind="dead", last=fault.first))
    series = data.variable.astype(float_type(data), copy=False)
    if series.chunks:
        series = series.chunk({time: -1, dim: "auto"})
    mended = xr.apply_ufunc(
        partial(
            _mend_block,
            faults=dict(by_gauge),
            clock=clock,
            is_amount=gauges.is_amount,
            without_codes=steps.without_codes,
        ),
        series,
        xr.Variable(dim, np.arange(data.sizes[dim])).set_dims({d: n for d, n in data.sizes.items() if d != time}),
        input_core_dims=[[time], []],
        output_core_dims=[[time]],
        dask="parallelized",
        output_dtypes=[series.dtype],
    )
    return data.copy(data=mended.transpose(*data.dims).data)


def _mend_block(
    block: Floats,
    gauges: Array,
    faults: Mapping[int, Sequence[Fault]],
    clock: Clock,
    is_amount: bool,
    without_codes: Callable[[Array], Array],
) -> Floats:
    """`block` is [..., step], and `gauges` [...] has the number of each series."""
    values = np.array(block, order="C").reshape(gauges.size, -1)
    with ignored():
        is_code = values != without_codes(values.T).T
    for row, gauge in enumerate(gauges.ravel()):
        mend(values[row], faults.get(gauge, ()), clock, is_amount, is_code[row])
    return values.reshape(block.shape)


def _warning(gauges: Gauges, faults: list[Fault]) -> Message:
    found: dict[tuple[str, bool], dict[int, list[Fault]]] = {kind: defaultdict(list) for kind in _REMEDIES}
    for fault in faults:
        found[fault.kind, bool(fault.is_mended)][fault.gauge].append(fault)
    sentences = [f"Their neighbours cast doubt on {len({fault.gauge for fault in faults})} of the gauges."]
    for kind, remedy in _REMEDIES.items():
        named = [f"{gauges.stations.label(gauge)} [{_details(gauges, own)}]" for gauge, own in found[kind].items()]
        if named:
            sentences.append(f"{remedy} {listing(named, _MOST_NAMED)}.")
    remedy = " The data's .maxid.screen(), or `xmaxid screen`, lists them all. To fit the data as they are, pass "
    return Message(" ".join(sentences), remedy, Argument("screen", False), ".")


def _details(gauges: Gauges, faults: list[Fault]) -> str:
    def text(fault: Fault) -> str:
        first, last = gauges.date(fault.first), gauges.date(fault.last)
        if fault.kind == "break" and gauges.is_amount:
            return f"times {fault.size:.2f} from {first}"
        if fault.kind == "break":
            return f"{'+' if fault.size > 0 else ''}{number(fault.size)} from {first}"
        return first if first == last else f"{first} to {last}"

    return listing(map(text, faults), 2)
