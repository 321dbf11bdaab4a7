"""The table that `xmaxid screen` prints."""

import pandas as pd
import xarray as xr

from xmaxid.cli.spelling import say
from xmaxid.digits import number
from xmaxid.gauge_checks.gauges import Stations
from xmaxid.labelled.site_names import station_names

_SIZES = """The size of a break or a wild value is a ratio for rain and wind, and else a difference.
That of a dead spell is its days. That of a shift is 1 if the dates are late, and -1 if they are early."""


def say_suspects(data: xr.DataArray, suspects: pd.DataFrame) -> None:
    stations = Stations.of(data)
    if suspects.empty:
        say(f"Nothing is suspect at the {len(stations.placed)} gauges.")
        return
    table = suspects.copy()
    if (names := station_names(stations.coords.variables, [stations.dim])) is not None:
        name_of = dict(zip(stations.coords[stations.dim].values, names, strict=True))
        table.insert(1, "name", suspects["station"].map(name_of))
    for end in ("start", "end"):
        table[end] = [str(date)[:10] for date in suspects[end]]
    table["size"] = [f"{size:.0f}" if size.is_integer() else number(size, 3) for size in suspects["size"]]
    table["p_value"] = [f"{p_value:.0e}" for p_value in suspects["p_value"]]
    say(f"{table.to_string(index=False)}\n\n{_SIZES}")
