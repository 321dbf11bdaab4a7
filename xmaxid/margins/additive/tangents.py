"""Each site's margins as a regression in time: the line that touches the fit at the mean covariates."""

from typing import TYPE_CHECKING

import numpy as np

from xmaxid.arrays import Floats
from xmaxid.formula import Term, quote
from xmaxid.formula.sample import stack
from xmaxid.margins.additive.laws import error_root, predictor_errors
from xmaxid.margins.additive.prediction import stacked_predictors
from xmaxid.margins.protocol import PREDICTORS

if TYPE_CHECKING:
    from xmaxid.margins.additive.margins import AdditiveMargins

_STEP = 1e-5  # Of a covariate's span. A difference over it is the slope to five digits.


def at_mean_covariates(margins: "AdditiveMargins") -> dict[str, tuple[Floats, Floats]]:
    """The estimate and standard error of each coefficient by site. An intercept holds where the covariates are zero."""
    layout, form, site = margins.layout, margins.form, np.arange(margins.layout.sites)[None]
    covariates = {name: margins.record.covariates[name] for name in margins.names}
    in_time = [name for name, matrix in covariates.items() if len(matrix) > 1]
    means, steps = {}, {}
    for row, name in enumerate(in_time, start=1):
        known = np.ma.masked_invalid(covariates[name][margins.records])
        means[name], steps[name] = known.mean(axis=0).filled(np.nan), _STEP * (known.ptp(axis=0).filled(0) + _STEP)
        covariates[name] = means[name] + steps[name] * (np.arange(len(in_time) + 1) == row)[:, None]
    predictors = stacked_predictors(layout, margins.coefficients, covariates, site)
    natural = np.stack(form.natural(np.moveaxis(predictors, -1, 0)), axis=-1)
    errors = form.natural_changes(natural[..., 0], predictor_errors(margins, [covariates], site))
    # The estimate and its errors are all linear in the coefficients, so they are differenced together.
    points = np.concatenate([natural[..., None], errors], axis=-1)
    products = _products(margins, in_time, points[0, :, 0])
    for term, coefficient in products.items():
        points = points - coefficient * stack(term, covariates).prod(axis=-1)[..., None, None]
    centre, *moved = points
    slopes = {name: (point - centre) / steps[name][:, None, None] for name, point in zip(in_time, moved, strict=True)}
    intercept = centre - sum(slope * means[name][:, None, None] for name, slope in slopes.items())
    maps, blank = {}, np.where(margins.has_data, 0.0, np.nan)
    for index, predictor in enumerate(PREDICTORS):
        designs = layout.designs[:2] if form.is_scale and index == 1 else [layout.designs[index]]
        terms = [term for design in designs for term in design.formula.terms]
        used = {name for term in terms if term not in products for name in term.covariates}
        lines = {"intercept": intercept} | {quote(name): slope for name, slope in slopes.items() if name in used}
        lines |= {term.label: coefficient for term, coefficient in products.items() if term in terms}
        for label, line in lines.items():
            error = np.linalg.norm(line[:, index, 1:], axis=-1)
            maps[f"{predictor}[{label}]"] = line[:, index, 0] + blank, error + blank
    return maps


def _products(margins: "AdditiveMargins", in_time: list[str], location: Floats) -> dict[Term, Floats]:
    """The coefficients of the trend's products, such as a:b, as [site, parameter, estimate and errors].

    Each has a map of its own, as in a regression, and so stays out of the slopes of its factors. `location` is
    [site, estimate and errors] at the mean covariates.
    """
    found: dict[Term, Floats] = {}
    for predictor in range(len(PREDICTORS)):
        for basis, where in margins.layout.bases(predictor):
            if basis.term.kind != "linear" or len(basis.term.names) < 2 or not set(basis.term.names) & set(in_time):
                continue
            errors = error_root(margins, np.zeros(1, int))[where.start]
            common = np.append(margins.coefficients[where.start], errors) / basis.arrays["spread"]
            by_site = np.outer(np.eye(3)[predictor], common) + np.zeros((len(location), 1, 1))
            natural = margins.form.natural_changes(location[:, 0], by_site)
            if margins.form.is_scale and predictor == 0:
                natural[:, 0, 1:] += common[0] * location[:, 1:]
            found[basis.term] = found.get(basis.term, 0) + natural
    return found
