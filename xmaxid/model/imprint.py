"""How a model of days stores what it keeps of its record, for the checks."""

import numpy as np
import xarray as xr

from xmaxid.days.likeness import Imprint, Measure
from xmaxid.labelled.cf import described
from xmaxid.model.days import DayModel

_PREFIX = "margin_seen_"
_FIGURES = {
    "window": (("area", "length"), "observed mean yearly maximum of an area's mean over a window"),
    "spell": (("spell_length",), "observed spells of a site in a year"),
    "same_day": (("bin",), "observed chance that a site is extreme on a day when another is"),
}


def _dims(*names: str) -> list[str]:
    return [_PREFIX + name for name in names]


def imprint_variables(imprint: Imprint) -> dict[str, xr.Variable]:
    measure, records = imprint.measure, imprint.records.astype("int32")
    bits = np.packbits(measure.present, axis=1)
    variables = {
        "record": described(_dims("record"), records, "index of a record that the checks of days use"),
        "days": described(_dims("record", "byte", "site"), bits, "days with a value, eight to a byte"),
        "levels": described(_dims("level", "site"), measure.levels, "levels of spells and of pairs", None),
    }
    for name, (dims, long_name) in _FIGURES.items():
        variables[name] = described(_dims(*dims), imprint.figures[name], long_name, None)
    return {_PREFIX + name: variable for name, variable in variables.items()}


def imprint_of(days: DayModel) -> Imprint:
    def stored(name: str, *dims: str) -> np.ndarray:
        return np.asarray(days.yearly.dataset.variables[_PREFIX + name].transpose(*_dims(*dims)).values)

    bits = stored("days", "record", "byte", "site").astype(np.uint8)
    present = np.unpackbits(bits, axis=1, count=len(days.season)).astype(bool)
    measure = Measure(days.yearly.sites.take(days.anchors), present, stored("levels", "level", "site"))
    figures = {name: stored(name, *dims) for name, (dims, _) in _FIGURES.items()}
    return Imprint(stored("record", "record"), measure, figures)
