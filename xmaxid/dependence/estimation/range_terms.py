"""The log range's covariates: their centres and scales, and whether the data can tell their effects apart."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import range_names
from xmaxid.errors import InputError, listing

_NOISE = 1e-10


@dataclass(frozen=True)
class Terms:
    """By covariate: its centre and scale, the width of its standardised values, and if it differs between sites."""

    centre: Floats
    scale: Floats
    span: Floats
    varies_by_site: Array


def varies_by_site(column: Array, used: Array) -> bool:
    """Whether a covariate differs between the `used` sites of any record."""
    if column.shape[1] == 1:
        return False
    values = np.broadcast_to(column, used.shape).astype(float, copy=False)
    spread = values.max(axis=1, where=used, initial=-np.inf) - values.min(axis=1, where=used, initial=np.inf)
    return bool(spread.max() > _NOISE * np.abs(column).max(where=np.isfinite(column), initial=0))


def check_range_terms(family: str, columns: Mapping[str, Array], used: Array) -> Array:
    """Which covariates differ between sites. A family that cannot have such a range refuses them."""
    by_site = np.array([varies_by_site(column, used) for column in columns.values()], dtype=bool)
    if by_site.any() and not FAMILIES[family].range_varies_by_site:
        raise InputError(
            f"The {family!r} model cannot have a range that differs between sites, as it would with "
            f"{listing(np.array(list(columns))[by_site])}. Keep only terms that vary in time, or use another model."
        )
    return by_site


def measure_terms(data: PairData, family: str, held: Mapping[str, float]) -> Terms:
    """Measure the covariates over the site-years in use. With a fixed intercept they are scaled, but not centred."""
    if not data.columns:
        return Terms(*np.empty((4, 0)))
    paired = np.zeros(data.scores.shape[1], dtype=bool)
    paired[data.pairs.first] = paired[data.pairs.second] = True
    used = np.isfinite(data.scores) & paired & (data.record_weight > 0)[:, None]
    intercept_is_free, *is_free = (name not in held for name in range_names(data.columns))
    rows, measures = {}, []
    for (name, column), free in zip(data.columns.items(), is_free, strict=True):
        values = np.broadcast_to(column, used.shape)[used].astype(float, copy=False)
        if not np.isfinite(values).all():
            raise InputError(f"{name} in log_range is missing where there are maxima. Fill it, or drop those sites.")
        centre, size = values.mean() if intercept_is_free else 0.0, np.abs(values).max()
        values -= centre
        scale = np.sqrt(np.mean(values**2))
        if free and scale <= _NOISE * size:
            raise InputError(
                f"{name} is the same for all the data, so it has no effect to fit. Take it out of log_range."
            )
        values /= scale or 1.0
        measures.append((centre, scale or 1.0, np.ptp(values)))
        if free:
            rows[name] = values
    _check_collinearity(rows)
    centres, scales, spans = np.transpose(measures)
    return Terms(centres, scales, spans, check_range_terms(family, data.columns, used))


def _check_collinearity(rows: Mapping[str, Floats]) -> None:
    if len(rows) < 2:
        return
    correlation = [[np.einsum("n,n", one, other) / len(one) for other in rows.values()] for one in rows.values()]
    sizes, directions = np.linalg.eigh(correlation)
    if sizes[0] < _NOISE:
        names = np.array(list(rows))[np.abs(directions[:, 0]) > 1e-3]
        raise InputError(
            f"The log_range terms {listing(names)} are collinear: one follows from the others, so their effects cannot "
            "be told apart. Take one of them out."
        )
