"""The log range's covariates: their centres and scales, and whether the data can tell their effects apart."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xmaxid.arrays import Array, Floats
from xmaxid.dependence.families import FAMILIES
from xmaxid.dependence.likelihood import PairData
from xmaxid.dependence.parameter_checks import LOG_RANGE, range_by_site_error, range_names
from xmaxid.errors import InputError, listing

_NOISE = 1e-10  # A relative difference this small is rounding.


@dataclass(frozen=True)
class TermScales:
    """By covariate: its centre and scale, the width of its standardised values, and if it differs between sites."""

    centre: Floats
    scale: Floats
    span: Floats
    varies_by_site: Array


def _varies_by_site(column: Array, used: Array, data: PairData) -> bool:
    """Whether a covariate differs between the `used` sites at any one time."""
    if column.shape[1] == 1:
        return False
    if data.site_of is not None:
        return bool((np.abs(column[:, data.pairs.first] - column[:, data.pairs.second]) > 0).any())
    values = np.broadcast_to(column, used.shape).astype(float, copy=False)
    spread = values.max(axis=1, where=used, initial=-np.inf) - values.min(axis=1, where=used, initial=np.inf)
    return bool(spread.max() > _NOISE * np.abs(column).max(where=np.isfinite(column), initial=0))


def without_splines(data: PairData, splines: int) -> PairData:
    """The data without their last `splines` columns."""
    return replace(data, columns=dict(list(data.columns.items())[: len(data.columns) - splines])) if splines else data


def measure_terms(data: PairData, family: str, held: Mapping[str, float], splines: int = 0) -> TermScales:
    """Measure the columns. The last `splines` are centred and scaled already, and their signs are not searched."""
    linear, bends = _measure_linear(without_splines(data, splines), family, held), []
    for name, column in list(data.columns.items())[len(linear.scale) :]:
        if not FAMILIES[family].range_varies_by_site and _varies_by_site(column, np.isfinite(data.scores), data):
            raise range_by_site_error(family, name.rpartition(".")[0])
        bends.append((0.0, 1.0, max(np.nanmax(column) - np.nanmin(column), 1.0), False))
    if not bends:
        return linear
    return TermScales(*map(np.append, vars(linear).values(), zip(*bends, strict=True)))


def nugget_scales(data: PairData) -> Floats:
    """The standard deviation of each of the nugget's covariates, over the records that have a pair."""
    scales = [np.std(column[data.record_weight > 0]) for column in data.nugget_columns.values()]
    return np.array([scale or 1.0 for scale in scales])


def _measure_linear(data: PairData, family: str, held: Mapping[str, float]) -> TermScales:
    """Measure the covariates over the site-years in use. With a fixed intercept they are scaled, but not centred."""
    if not data.columns:
        return TermScales(*np.empty((4, 0)))
    paired = np.zeros(data.scores.shape[1], dtype=bool)
    paired[data.pairs.first] = paired[data.pairs.second] = True
    used = np.isfinite(data.scores) & paired & (data.record_weight > 0)[:, None]
    intercept_is_free, *is_free = (name not in held for name in range_names(data.columns))
    rows, measures = {}, []
    for (name, column), free in zip(data.columns.items(), is_free, strict=True):
        values = np.broadcast_to(column, used.shape)[used].astype(float, copy=False)
        if not np.isfinite(values).all():
            raise InputError(
                f"{name} in ", LOG_RANGE, " is missing where there are maxima. Fill it, or drop those sites."
            )
        centre, size = values.mean() if intercept_is_free else 0.0, np.abs(values).max()
        values -= centre
        scale = np.sqrt(np.mean(values**2))
        if free and scale <= _NOISE * size:
            raise InputError(f"{name} is the same for all the data, so it has no effect. Drop it from ", LOG_RANGE, ".")
        values /= scale or 1.0
        measures.append((centre, scale or 1.0, np.ptp(values)))
        if free:
            rows[name] = values
    _check_collinearity(rows)
    by_site = np.array([_varies_by_site(column, used, data) for column in data.columns.values()], dtype=bool)
    if by_site.any() and not FAMILIES[family].range_varies_by_site:
        raise range_by_site_error(family, listing(np.array(list(data.columns))[by_site]))
    centres, scales, spans = np.transpose(measures)
    return TermScales(centres, scales, spans, by_site)


def _check_collinearity(rows: Mapping[str, Floats]) -> None:
    if len(rows) < 2:
        return
    correlation = [[np.einsum("n,n", one, other) / len(one) for other in rows.values()] for one in rows.values()]
    sizes, directions = np.linalg.eigh(correlation)
    if sizes[0] < _NOISE:
        names = np.array(list(rows))[np.abs(directions[:, 0]) > 1e-3]
        cause = f"The terms {listing(names)} are collinear: their effects cannot be told apart. "
        raise InputError(cause, "Take one of them out of ", LOG_RANGE, ".")
