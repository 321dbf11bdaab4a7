"""Fit the dependence of a model's scores, and store it beside the margins."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.dependence import fit as fitting
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.errors import InputError, listing, warn
from xmaxid.formula import parse
from xmaxid.geometry.pairs import Pairs, choose_pairs, pairs_from
from xmaxid.model.cf import describe, flags
from xmaxid.model.format import DEPENDENCE_NAMES, seal
from xmaxid.model.labels import align
from xmaxid.model.state import LEAST_SCORE, Model

PARAMETER_STATES = ("estimated", "at_bound", "unidentified")
_LONG_NAMES = {
    "alpha": "alpha: how fast large events become rare (degrees of freedom in the t families)",
    "beta": "beta: how far the model is from max-stable",
    "nu": "nu: how fast the range shrinks as events grow",
    "smoothness": "power of the distance in the correlation",
    "nugget": "share of the correlation lost at zero distance",
    "anisotropy_ratio": "long axis of the dependence over its short axis",
    "anisotropy_angle": "angle of the long axis, from east towards north",
}
_EXCLUSIONS = {
    "same_place": "are at one place",
    "same_series": "hold the same series",
    "no_common_year": "have no year in common",
}


def parameter_variables(parameters: Parameters, terms: Iterable[str]) -> dict[str, xr.Variable]:
    variables = {
        name: xr.Variable(
            (), float(getattr(parameters, name)), describe(long_name, "radian" if "angle" in name else "1")
        )
        for name, long_name in _LONG_NAMES.items()
    }
    long_name = "coefficients of the log range (log km, or log of the planar unit), per unit of each term"
    variables["log_range"] = xr.Variable("range_term", np.array(parameters.log_range, float), {"long_name": long_name})
    variables["range_term"] = xr.Variable(
        "range_term", np.array(["intercept", *terms]), {"long_name": "term of the log range"}
    )
    return variables


def margins_only(model: Model) -> tuple[xr.Dataset, dict[str, Any]]:
    """The variables and the settings of a model, without any earlier dependence or bootstrap."""
    stale = [
        n
        for n in model.dataset.variables
        if n in DEPENDENCE_NAMES or str(n).startswith(("bootstrap_", "mode_", "replicate"))
    ]
    settings = {key: value for key, value in model.settings.items() if not key.startswith(("dependence", "bootstrap"))}
    return model.dataset.drop_vars(stale), settings


def fit_dependence(
    model: Model,
    family: str,
    log_range: str,
    free: str | Iterable[str],
    fixed: Mapping[str, Any] | None,
    pairs: str | int | xr.DataArray,
    cutoff: float | None,
    progress: bool | None,
) -> xr.Dataset:
    formula, free = parse(log_range), (free,) if isinstance(free, str) else tuple(free or ())
    chosen, excluded = fitting.usable_pairs(model.scores, select_pairs(model, pairs, cutoff))
    if not len(chosen.first):
        reasons = " ".join(_exclusion(model, reason, lost) for reason, lost in excluded.items() if len(lost.first))
        raise InputError(
            f"No pair of sites is left to fit the dependence. {reasons or 'Raise cutoff=, or change pairs=.'}"
        )
    data = model.pair_data(formula, chosen)
    fit = fitting.fit_dependence(data, family, free=free, fixed=fixed, progress=progress)

    dataset, settings = margins_only(model)
    notes = {reason: _exclusion(model, reason, lost) for reason, lost in excluded.items() if len(lost.first)}
    clipped = int(((model.scores < LEAST_SCORE) | (model.scores > 1 - LEAST_SCORE)).sum())
    if clipped:
        notes["clipped"] = f"{clipped} scores within {LEAST_SCORE:g} of 0 or 1 were moved to that limit."
    # A gap, or the few extreme scores that any large data set has, is no reason to doubt a fit.
    expected = 2 * LEAST_SCORE * np.isfinite(model.scores).sum()
    quiet = {"no_common_year", *(["clipped"] if clipped <= 10 * expected else [])}
    doubts = [note for reason, note in notes.items() if reason not in quiet] + list(fit.doubts)
    settings["dependence_doubts"] = doubts
    settings["dependence"] = {
        "family": family,
        "log_range": formula.text,
        "free": list(free),
        "fixed": _plain(fixed or {}),
        "pairs": "weights" if isinstance(pairs, xr.DataArray) else pairs if isinstance(pairs, str) else int(pairs),
        "cutoff": None if cutoff is None else float(cutoff),
        "bounds": {
            name: [float(end) if np.isfinite(end) else None for end in ends] for name, ends in fit.bounds.items()
        },
        "iterations": int(fit.iterations),
        "pair_years": int(fit.pair_years),
        "clipped_scores": clipped,
        "excluded_pairs": {reason: len(lost.first) for reason, lost in excluded.items()},
        "notes": [note for reason, note in notes.items() if reason in quiet],
    }
    variables = {**parameter_variables(fit.parameters, data.columns), **_fit_variables(fit, chosen)}
    variables["converged"] = dataset["converged"].variable.copy(
        data=bool(fit.converged and settings["margins_converged"])
    )
    for doubt in doubts:
        warn(doubt)
    return seal(dataset.assign(variables), settings, f"fit {family} dependence, log_range = {formula.text}")


def _plain(fixed: Mapping[str, Any]) -> dict[str, Any]:
    return {name: _plain(value) if isinstance(value, Mapping) else float(value) for name, value in fixed.items()}


def select_pairs(model: Model, pairs: str | int | xr.DataArray, cutoff: float | None) -> Pairs:
    """Pairs among the sites that have scores, by their index among all sites."""
    used = np.flatnonzero(np.isfinite(model.scores).any(axis=0)).astype("int32")
    if len(used) < 2:
        raise InputError(
            f"Dependence needs at least two sites with data, and there is only one site ({listing(model.labels(used))}). "
            "Add sites, or call fit_margins alone."
        )
    if isinstance(pairs, xr.DataArray):
        weights = _weight_matrix(model, pairs)[np.ix_(used, used)]
        first, second = np.nonzero(np.triu(weights, 1))
        chosen = pairs_from(model.sites.take(used), first, second, weights[first, second], cutoff)
    else:
        chosen = choose_pairs(model.sites.take(used), pairs, cutoff)
    return replace(chosen, first=used[chosen.first], second=used[chosen.second])


def _weight_matrix(model: Model, weights: xr.DataArray) -> np.ndarray:
    """Weights by label on both dimensions. A triangular matrix stands for the symmetric one."""
    if weights.ndim != 2 or len(model.layout.site_dims) != 1 or len(set(weights.dims)) != 2:
        raise InputError(
            "Pair weights must be a station x station DataArray. On a grid, use pairs=<number> and cutoff=."
        )
    ((dim, size),) = model.frame.columns.items()
    labelled = [each for each in weights.dims if each in weights.coords]
    if len(labelled) == 1 and weights.shape[0] == weights.shape[1]:
        weights = weights.assign_coords({each: weights[labelled[0]].values for each in weights.dims})
    coords = {each: model.dataset[dim].variable for each in weights.dims}
    sizes = {str(each): size for each in weights.dims}
    matrix = align(weights.reset_coords(drop=True), coords, sizes, "The pair weights", allow_extra=True).values.copy()
    np.fill_diagonal(matrix, 0)
    if not (np.isfinite(matrix) & (matrix >= 0)).all():
        raise InputError(
            "Pair weights must cover every station, and be finite and not negative. Use 0 to leave a pair out."
        )
    if not (matrix * matrix.T).any():
        return np.asarray(matrix + matrix.T)
    if not np.allclose(matrix, matrix.T):
        raise InputError("Pair weights must be symmetric: a pair has one weight, whichever station comes first.")
    return np.asarray(matrix)


def _exclusion(model: Model, reason: str, lost: Pairs) -> str:
    named = [f"{a} and {b}" for a, b in zip(model.labels(lost.first[:3]), model.labels(lost.second[:3]), strict=True)]
    count, more = len(lost.first), "; ..." if len(lost.first) > 3 else ""
    return f"Left out {count} pair{'s' * (count > 1)} of sites that {_EXCLUSIONS[reason]}: {'; '.join(named)}{more}."


def _fit_variables(fit: fitting.DependenceFit, pairs: Pairs) -> dict[str, Any]:
    variables: dict[str, Any] = {
        "log_likelihood": ((), float(fit.log_likelihood), describe("pairwise copula log-likelihood")),
        "clic": ((), float(fit.clic), describe("composite likelihood information criterion (lower is better)")),
        "pair_first": ("pair", pairs.first, {"long_name": "flat index of the first site of each fitted pair"}),
        "pair_second": ("pair", pairs.second, {"long_name": "flat index of the second site of each fitted pair"}),
        "pair_weight": ("pair", pairs.weight, describe("weight of each fitted pair")),
    }
    if fit.names:
        states = np.array([PARAMETER_STATES.index(fit.status[name]) for name in fit.names], dtype="int8")
        variables |= {
            "parameter": ("parameter", np.array(fit.names), {"long_name": "estimated parameter"}),
            "covariance": (("parameter", "parameter_other"), fit.covariance, {"long_name": "sandwich covariance"}),
            "parameter_status": (
                "parameter",
                states,
                flags("state of each estimate", dict(enumerate(PARAMETER_STATES))),
            ),
        }
    if fit.other_modes:
        others, heights = zip(*fit.other_modes, strict=True)
        variables["mode_log_likelihood"] = (
            "mode",
            np.array(heights),
            describe("log-likelihood at each lesser maximum"),
        )
        for name in (*SCALARS, "log_range"):
            dims = ("mode", "range_term") if name == "log_range" else ("mode",)
            values = np.array([getattr(other, name) for other in others], float)
            variables[f"mode_{name}"] = (dims, values, {"long_name": f"{name} at each lesser maximum"})
    return variables
