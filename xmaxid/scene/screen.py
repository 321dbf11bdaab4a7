"""One screen for the values that a model is asked about: what its fit would have left out, a question leaves out."""

from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import xarray as xr

from xmaxid.arrays import Array, Floats, at_sites
from xmaxid.errors import listing, warn
from xmaxid.labelled.layout import Frame
from xmaxid.labelled.sentinels import find_sentinels, find_small_codes
from xmaxid.labelled.tail import Tail
from xmaxid.margins.screening import FENCE, SCALE_ALLOWANCE, is_impossible, site_quantile
from xmaxid.model.model import Model
from xmaxid.scene.places import Places

Mild = Literal["kept", "dropped", "impossible"]
"""What the fit dropped is left out. With "impossible", other values that are as mild get a warning. The days of
an event may be as mild as they like, but a field that is compared with yearly extremes may not. With "kept",
only codes are left out: a dry gauge counts in a footprint, even if it once had a dead year."""


def fitted_values(model: Model) -> Floats:
    """The fitted values [record, site] in the user's orientation. A model of known parameters has none."""
    return model.tail.orient(model.values) if "maxima" in model.dataset else np.empty((0, model.frame.shape[1]))


def screened(model: Model, places: Places, values: xr.Variable, what: str, *, mild: Mild) -> xr.Variable:
    """`values` with NaN for missing-value codes and for impossible values, and a warning that names them."""
    is_by_place = set(places.sizes) <= set(values.dims) or len(places.site) == 1
    columns = {dim: values.sizes[dim] for dim in places.sizes if dim in values.dims}
    frame = Frame({str(dim): size for dim, size in values.sizes.items() if dim not in columns}, columns)
    matrix, record = frame.matrix(values).astype(float), fitted_values(model)

    def name(faults: Array) -> str:
        site = places.site[np.nonzero(faults)[1][:5]] if is_by_place else np.full(5, -1)
        labels = [f" at {model.labels(at[None])[0]}" if at >= 0 else "" for at in site]
        named = [f"{value:g}{label}" for value, label in zip(matrix[faults], labels, strict=False)]
        return listing(named) + (f" and {faults.sum() - len(named)} more" if faults.sum() > len(named) else "")

    def leave_out(faults: Array, why: str) -> None:
        if faults.any():
            warn(f"{what} holds {why}, which are left out: {name(faults)}. Use NaN to silence this warning.")
            matrix[faults] = np.nan

    codes = find_sentinels(matrix, record)
    if is_by_place and len(record):
        # A new place has no record of its own.
        own = np.where(places.site >= 0, record[:, places.site], np.nan)
        if (matrix < 0).any():
            together = np.vstack([np.where(codes, np.nan, matrix), _filled(own, record)])
            of_maxima = model.distribution.of_extremes and model.tail is Tail.UPPER
            codes |= find_small_codes(together, of_maxima=of_maxima)[: len(matrix)]
    leave_out(codes, "missing-value codes")
    if is_by_place and len(record) and mild != "kept":
        too_mild = partial(_too_mild, model, model.tail.orient(matrix), model.tail.orient(own), places.site)
        dropped = too_mild("dropped")
        faults = too_mild(mild) & ~dropped if mild == "impossible" else np.zeros_like(dropped)
        if faults.sum() <= max(1, np.isfinite(matrix).sum() // 5):  # A few such zeros or -9s stand for gaps.
            dropped |= faults & np.isin(matrix, (0, -1, -9, -99))
        if (faults := faults & ~dropped).any():
            warn(
                f"{what} is far milder than any yearly extreme, and impossibly mild under the fit: {name(faults)}. "
                "That was kept. Check its units, and that it holds the extremes of the whole year or season, as the "
                "fitted data do. Set a wrong value to NaN."
            )
        if dropped.sum() < np.isfinite(matrix).sum():
            leave_out(dropped, "values that are impossibly mild under the fit")
    sizes = {**frame.rows, **frame.columns}
    return xr.Variable(tuple(sizes), matrix.reshape(tuple(sizes.values())), values.attrs).transpose(*values.dims)


def _filled(own: Floats, record: Floats) -> Floats:
    """`own`, with the record of the site that comes nearest to zero where a place has none."""
    lowest = np.nanargmin(np.fmin.reduce(record, axis=0))
    return np.where(np.isfinite(own).any(axis=0), own, record[:, lowest, None])


def _too_mild(model: Model, values: Floats, record: Floats, site: Array, mild: Mild) -> Array:
    """Which `values` [any, place] the fit left out, or would have. `record` holds the places' fitted values."""
    faults = values < np.fmin.reduce(record, axis=0)
    if not (model.has_distribution and model.distribution.of_extremes and faults.any()):
        return np.zeros(values.shape, bool)
    places = np.flatnonzero(faults.any(axis=0))
    values, record, site = values[:, places], record[:, places], site[places]
    data = model.tail.orient(model.frame.matrix(model.dataset["maxima"].variable))[:, site]
    dropped = np.where(np.isnan(record), data, np.nan)
    found = np.zeros(values.shape, bool)
    for row in dropped[np.isfinite(dropped).any(axis=1)]:
        found |= values <= row if mild == "impossible" else np.isclose(values, row, rtol=1e-6, atol=0)
    if mild == "impossible":
        fitted = model.parametric.at(at_sites(model.margin_covariates, site), site[None])
        kept = np.isfinite(record)
        location = fitted.location + np.zeros(record.shape)
        scale = fitted.scale * np.exp(SCALE_ALLOWANCE / np.sqrt(kept.sum(axis=0)))
        cautious = replace(fitted, location=location, scale=scale)
        in_every_year = [(is_impossible(v, kept, cautious) | ~kept).all(axis=0) for v in values]
        lower, upper = site_quantile(record, (0.25, 0.75))
        found |= np.array(in_every_year) & (values < lower - FENCE * (upper - lower))
    faults[:, places] &= found
    return np.asarray(faults)
