"""The table of a model's parameters."""

import calendar

import numpy as np
import pandas as pd

from xmaxid.dependence.range_model import SplineRange
from xmaxid.fitting.altitude import altitude_notes
from xmaxid.fitting.dependence_variables import PARAMETER_STATES
from xmaxid.model.days import DayModel
from xmaxid.model.model import Model
from xmaxid.resampling.errors import Rows, errors_of
from xmaxid.resampling.parameter_errors import named

_COLUMNS = ["estimate", "standard_error", "lower", "upper", "status", "edf"]
_NEUTRAL = {"smoothness": 1, "nugget": 0, "anisotropy_ratio": 1, "anisotropy_angle": 0}


def _dependence_rows(model: Model) -> Rows:
    data = model.dataset
    estimated = [str(name) for name in data["parameter"].values] if "parameter" in data.variables else []
    rows: Rows = {
        name: {"estimate": value, "status": "fixed"}
        for name, value in named(model, model.parameters).items()
        if name in estimated or not (np.isnan(value) or value == _NEUTRAL.get(name) or name in model.covariance[0])
    }
    for index, name in enumerate(estimated):
        state = PARAMETER_STATES[data["parameter_status"].values[index]]
        rows[name]["status"] = state if data["converged"].values else "not_converged"
    return rows


def _spline_rows(model: Model) -> Rows:
    """A row for each spline of the log range, whose single coefficients mean nothing."""
    if not isinstance(model.range_model, SplineRange):
        return {}
    design, freedom = model.range_model.design, np.r_[1, model.spline("edf")]
    status = "estimated" if model.dataset["converged"].values else "not_converged"
    return {
        f"log_range[{basis.term.label}]": {"status": status, "edf": freedom[own].sum()}
        for basis, own in zip(design.bases, design.slices, strict=True)
    }


def summary(model: Model, confidence: float) -> pd.DataFrame:
    days = DayModel.of(model)
    model = days.storms if days else model
    errors = errors_of(model)
    errors.check(confidence)
    rows = _dependence_rows(model) | _spline_rows(model) if model.has_dependence else {}
    if days:  # The persistence is matched to the record by simulation, and has no standard errors.
        rows |= {name: {"estimate": value, "status": "matched"} for name, value in days.settings.persistence.items()}
    if model.has_distribution:
        status = "estimated" if model.settings.margins_converged else "not_converged"
        shown = (row for row in model.parametric.summary(confidence) if model.parametric.form.shows(row["name"]))
        rows |= {row["name"]: {"status": status, **row} for row in shown}
    for name, found in errors.of_parameters(rows, confidence).items():
        if rows[name]["status"] != "fixed":  # What the choice held has an error that only the answers need.
            rows[name].update(found)
    for row in rows.values():
        if row.get("signed"):
            turned = model.tail.orient_bounded(row["estimate"], row["lower"], row["upper"])
            row["estimate"], row["lower"], row["upper"] = turned
    table = pd.DataFrame(list(rows.values()), index=pd.Index(list(rows), name="parameter"), columns=_COLUMNS)
    return table.astype(dict.fromkeys(set(_COLUMNS) - {"status"}, float))


def _season_in_words(days: DayModel) -> str:
    first, last = (calendar.month_name[days.season.months[end]] for end in (0, -1))
    return (
        f"{len(days.season)} a year, from {first} to {last}. The dependence is that of one day. The largest patterns "
        f"have the correlation {days.persistence.memory:.2f} with those of the day before."
    )


def description(model: Model) -> dict[str, str]:
    """The data, the model and the choices that were made for the user, in words."""
    days = DayModel.of(model)
    model = days.storms if days else model
    settings, facts = model.settings, {}
    if "maxima" in model.dataset:
        years, units = model.years_with_data, f" ({model.units})" if model.units else ""
        members = f", {model.dataset.sizes[model.layout.member]} members" if model.layout.member else ""
        kind, count = model.values_in_words, int(model.usable.sum())
        sites = f"{count} site{'s' * (count > 1)}" if model.layout.position else f"{count} series with no position"
        facts["Data"] = (
            f"{kind} of {settings.name}{units}: {sites}, "
            f"{years.min()}-{years.max()}{members}, {int(model.observed.sum())} values"
        )
    formulas = "; ".join(f"{key} = {text}" for key, text in (settings.margin_formulas or {}).items())
    facts["Margins"] = settings.margins + (f": {formulas}" if formulas else "")
    if not (family := model.distribution).of_extremes:
        of_logs = " The location and the scale are those of the natural logarithm." * family.of_logarithm
        facts["Distribution"] = f"{family.title}, in which {model.tail.choose('high', 'low')} values are rare.{of_logs}"
    if settings.margin_choices:
        facts["Chosen from the data"] = " ".join(settings.margin_choices)
    if model.has_dependence:
        facts["Dependence"] = f"{model.dependence.family}: log_range = {model.dependence.log_range}"
    elif not model.can_have_dependence:
        facts["Dependence"] = "none: it needs two or more sites, each with a position"
    if days:
        facts["Days"] = _season_in_words(days)
    if settings.dependence_choices:
        facts["Dependence chosen from the data"] = " ".join(settings.dependence_choices)
    if notes := altitude_notes(model.dataset):
        facts["Altitude"] = " ".join(notes)
    if model.has_dependence and (fit := model.dependence_fit):
        data = model.dataset
        facts["Fit"] = (
            f"{'converged' if data['converged'] else 'NOT CONVERGED'}; {data.sizes['pair']} pairs; "
            f"log-likelihood {float(data['log_likelihood']):.2f}; CLIC {float(data['clic']):.1f}"
        )
        if fit.notes:
            facts["Notes"] = " ".join(fit.notes)
    if not model.has_dependence and "aic" in model.dataset.data_vars:
        state = "converged" if settings.margins_converged else "NOT CONVERGED"
        facts["Fit"] = f"{state}; AIC {float(model.dataset['aic']):.2f}"
    return facts | errors_of(model).facts()
