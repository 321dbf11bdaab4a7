"""A model Dataset, checked and read into the objects that do the statistics."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from xmaxid.arrays import Array, Covariates, Floats, at_sites
from xmaxid.dependence.nugget_model import NuggetModel
from xmaxid.dependence.parameters import SCALARS, Parameters
from xmaxid.dependence.range_model import LinearRange, RangeModel, SplineRange
from xmaxid.errors import Argument, InputError
from xmaxid.geometry.pairs import Pairs, pairs_from
from xmaxid.geometry.sampling import sample_sites
from xmaxid.geometry.sites import Sites
from xmaxid.labelled import cf
from xmaxid.labelled.chunks import stays_in_chunks, values_of, watched
from xmaxid.labelled.coordinates import Position, grid_mapping
from xmaxid.labelled.covariates import fitted_covariate, fitted_matrices
from xmaxid.labelled.layout import Frame, Layout, plain_labels, required_position, site_labels, sites_of
from xmaxid.labelled.tail import Tail
from xmaxid.margins.distribution import Distribution
from xmaxid.margins.form import FAMILIES
from xmaxid.margins.kinds import MARGINS, fits_in_chunks
from xmaxid.margins.logarithm import restore_kind
from xmaxid.margins.protocol import Margins, ParametricMargins
from xmaxid.margins.recording import Recording
from xmaxid.margins.screening import usable
from xmaxid.model.format import stored_settings, unseal
from xmaxid.model.heights import with_filled_altitude
from xmaxid.model.margin_variables import flattened
from xmaxid.model.migrations import up_to_date
from xmaxid.model.settings import Dependence, FittedDependence, Settings
from xmaxid.parallel.checksums import is_watched
from xmaxid.parallel.chunked import Chunked, Values, blanked, observed
from xmaxid.saving.results import as_python

LEAST_SCORE = 1e-6
"""The pair densities are accurate for scores at least this far from 0 and 1."""


class Replicate(IntEnum):
    """How a refit of simulated data ended. The numbers are stored in files."""

    OK = 0
    AT_BOUND = 1
    NOT_CONVERGED = 2
    FAILED = 3


def clip_scores(scores: Floats) -> Floats:
    return np.clip(scores, LEAST_SCORE, 1 - LEAST_SCORE)


def is_clipped(scores: Floats) -> Array:
    return np.asarray((scores < LEAST_SCORE) | (scores > 1 - LEAST_SCORE))


@dataclass(frozen=True)
class Model:
    """Matrices here are [record, site], and hold minima negated, so that rarer is always higher."""

    dataset: xr.Dataset
    settings: Settings
    present: xr.Variable | None = None  # Where chunked maxima have a value, as the check of the seal found it.

    @classmethod
    def read(cls, dataset: xr.Dataset, *, check: bool = True) -> "Model":
        """Only a model that has never been in a user's hands may go without the `check` of its seal."""
        if not isinstance(dataset, xr.Dataset):
            raise InputError(f"A model is the Dataset that .maxid.fit() returns, not a {type(dataset).__name__}.")
        dataset = as_python(dataset)
        # A coordinate with a space in its name comes back from `to_netcdf` as a data variable.
        spaced = [name for name in dataset.data_vars if any(map(str.isspace, str(name)))]
        dataset = plain_labels(dataset.set_coords([*filter(None, [grid_mapping(dataset.variables)]), *spaced]))
        if not check:
            return cls(*up_to_date(dataset, stored_settings(dataset)))
        if "maxima" not in dataset or not stays_in_chunks(dataset["maxima"].variable):
            return cls(*up_to_date(dataset, unseal(dataset)))
        masks: list[xr.Variable] = []
        stored = unseal(dataset, lambda slab: masks.append(slab.copy(data=np.isfinite(slab.values))))
        return cls(*up_to_date(dataset, stored), xr.Variable.concat(masks, masks[0].dims[0]))

    @property
    def layout(self) -> Layout:
        return self.settings.layout

    @cached_property
    def frame(self) -> Frame:
        return self.layout.frame(self.dataset)

    @property
    def position(self) -> Position:
        """The position, for a question that needs one."""
        return required_position(self.layout.position)

    @property
    def position_names(self) -> tuple[str, str]:
        """What a formula calls the position."""
        return ("lon", "lat") if self.position.spherical else ("x", "y")

    @property
    def can_have_dependence(self) -> bool:
        return self.layout.position is not None and self.frame.shape[1] > 1

    @cached_property
    def sites(self) -> Sites:
        return sites_of(self.dataset.variables, self.layout.position, self.frame)

    @property
    def tail(self) -> Tail:
        return Tail.of(self.settings.minima)

    @property
    def limits(self) -> tuple[float, float]:
        """The least and the greatest possible value, with minima negated."""
        return self.tail.choose((0.0, np.inf), (-np.inf, -0.0)) if self.settings.never_negative else (-np.inf, np.inf)

    @property
    def units(self) -> str | None:
        return self.settings.units

    @property
    def distance_units(self) -> str | None:
        return "km" if self.position.spherical else self.dataset[self.position.x].attrs.get("units")

    @property
    def is_lazy(self) -> bool:
        return any(map(is_dask_collection, self.dataset.variables.values()))

    def sample(self, candidates: Array, most: int) -> Array:
        """At most `most` of the sites with the indices `candidates`, spread over the map."""
        return self.sites.sample(candidates, most) if self.layout.position else sample_sites(candidates, most)

    def labels(self, index: Array) -> list[str]:
        return site_labels(self.dataset, self.layout.site_dims, index)

    def finish(self, variables: Mapping[str, xr.Variable], coords: Mapping[Any, Any], title: str) -> xr.Dataset:
        """A result of this model, ready to save."""
        return cf.finish(cf.assemble(variables, coords), title, self.dataset.attrs, title)

    def finish_array(self, name: str, variable: xr.Variable, coords: Mapping[Any, Any]) -> xr.DataArray:
        title = variable.attrs["long_name"]
        return cf.finish_array(cf.assemble({name: variable}, coords), name, title, self.dataset.attrs, title)

    # The data.

    @cached_property
    def usable(self) -> Array:
        return np.asarray(usable(self.frame.by_site(self.dataset["margin_status"].variable)))

    @cached_property
    def record(self) -> Values:
        """What was fitted: NaN for a gap, an outlier, or a site that could not be used. It may be in chunks."""
        if "maxima" not in self.dataset:
            raise InputError(
                "This model was made from known parameters and holds no data. Fit a model, or pass the data."
            )
        lost = ~self.usable[None]
        if "outlier" in self.dataset:
            lost = lost | self.frame.matrix(self.dataset["outlier"].variable).astype(bool, copy=False)
        maxima = self.dataset["maxima"].variable
        if maxima.chunks is not None and not is_watched(maxima.data):  # Those of a reopened model.
            maxima = watched(maxima)
        values = values_of(maxima, self.frame)
        if isinstance(values, Chunked) and self.present is not None:
            values = Chunked(values.array, self.frame.matrix(self.present))
        return blanked(self.tail.orient(values), lost)

    @cached_property
    def recording(self) -> Recording:
        """Which values of the `record` are censored, and which are of part of a year."""
        variables, limits, shares = self.dataset.variables, None, None
        if "margin_limit" in variables:
            limits = self.tail.orient(self.frame.by_site(variables["margin_limit"]))
        if "margin_share" in variables:
            shares = np.broadcast_to(self.frame.matrix(variables["margin_share"]), self.frame.shape)
        return Recording(limits, shares)

    @cached_property
    def values(self) -> Floats:
        """The whole `record` in memory."""
        return np.asarray(self.record)

    @cached_property
    def observed(self) -> Array:
        return observed(self.record)

    @property
    def paired_records(self) -> int:
        """The number of records with values at two sites or more."""
        return int((self.observed.sum(axis=1) >= 2).sum())

    @property
    def years_with_data(self) -> Array:
        return np.unique(self.frame.matrix(self.dataset["year"].variable)[self.observed.any(axis=1)])

    @cached_property
    def scores(self) -> Floats:
        """Scores near 1 when extreme, not yet clipped."""
        return self.recording.scores(self.margins, self.values, self.margin_covariates, self.frame.every_site)

    def scores_at(self, sites: Array) -> Floats:
        """The scores of some sites, in rising order of their index, without computing those of the rest."""
        if len(sites) == self.frame.shape[1]:
            return self.scores
        covariates = at_sites(self.margin_covariates, sites)
        return self.recording.take(sites).scores(self.margins, self.record[:, sites], covariates, sites[None])

    @cached_property
    def _without_gaps(self) -> xr.Dataset:
        return with_filled_altitude(self.dataset)

    def unasked_altitude(self, with_margins: bool) -> set[str]:
        """The name of an altitude that the range, or `with_margins` the margins, use only by an automatic choice."""
        of_range = set(self.settings.chosen_altitude or ())
        if not with_margins:
            return of_range
        of_margins = {self.settings.margin_altitude} if self.settings.margin_altitude else set()
        return of_margins | (of_range - set(self.margin_names))

    def covariate(self, name: str) -> xr.Variable:
        return fitted_covariate(self._without_gaps, self.layout, name, self.settings.central_longitude)

    def covariates(self, names: Iterable[str]) -> dict[str, Array]:
        observed = self.observed if "maxima" in self.dataset else np.ones(self.frame.shape, bool)
        centre, fitted = self.settings.central_longitude, self.names if self.settings.digests else ()
        return fitted_matrices(self._without_gaps, self.layout, names, centre, observed, fitted)

    @property
    def margin_names(self) -> tuple[str, ...]:
        return tuple(self.settings.margin_covariates)

    @property
    def range_names(self) -> tuple[str, ...]:
        return self.range_model.formula.names if self.has_dependence or self.settings.days else ()

    @property
    def names(self) -> tuple[str, ...]:
        """Every covariate that a formula uses."""
        return tuple(dict.fromkeys(self.margin_names + self.range_names))

    def varies_in_time(self, name: str) -> bool:
        return name == "year" or bool(set(self.covariate(name).dims) & set(self.layout.record_dims))

    def varies_by_site(self, name: str) -> bool:
        return name != "year" and bool(set(self.covariate(name).dims) & set(self.layout.site_dims))

    # The margins.

    @property
    def has_distribution(self) -> bool:
        return self.settings.margin_formulas is not None

    @property
    def distribution(self) -> type[Distribution]:
        """The one that the fit asked for, which is known without restoring the margins."""
        return FAMILIES[(self.settings.margin_options or {}).get("distribution", "gev")]

    @property
    def values_in_words(self) -> str:
        """What was fitted, as in "yearly maxima"."""
        return self.tail.choose("maxima", "minima") if self.distribution.of_extremes else "values"

    def margin_array(self, name: str, dims: list[str]) -> Array:
        return flattened(self.dataset.variables[name], dims, self.frame)

    @cached_property
    def margins(self) -> Margins:
        arrays = {name: self.margin_array(name, dims) for name, dims in (self.settings.margin_dims or {}).items()}
        values: Any = np.empty((0, self.frame.shape[1]))
        if "maxima" in self.dataset:
            values = self.recording.seen(self.record if fits_in_chunks(self.settings.margins) else self.values)
        kind = MARGINS[self.settings.margins]
        return restore_kind(kind, self.settings.margin_state or {}, arrays, values, self.margin_covariates)

    @cached_property
    def margin_covariates(self) -> dict[str, Array]:
        return self.covariates(self.margin_names)

    @property
    def parametric(self) -> ParametricMargins:
        """The margins, for a question that needs a distribution."""
        if not isinstance(self.margins, ParametricMargins):
            raise InputError(
                f"This model has {self.settings.margins!r} margins, which give no values in the data's units. "
                "Fit it with ",
                Argument("margins", "auto"),
                ". (simulate(uniform=True) gives scores with any margins.)",
            )
        return self.margins

    # The dependence.

    @property
    def has_dependence(self) -> bool:
        return self.settings.dependence is not None

    def of_years(self, question: str) -> "Model":
        """The model, for a question that a model of days would answer as if its fields were yearly maxima."""
        if self.settings.days:
            raise InputError(
                f"{question} needs a model of years, and this is a model of days. Its simulate() gives days, of which "
                "you can take any statistic. For a model of years, take .maxid.block_maxima() before .maxid.fit()."
            )
        return self

    @property
    def dependence(self) -> Dependence:
        if self.settings.dependence is None:
            self.of_years("This question")
            remedy = "Call .maxid.fit_dependence() on it first."
            if not self.can_have_dependence:
                remedy = "A dependence needs two or more sites, each with a position: 'lon' and 'lat', or 'x' and 'y'."
            raise InputError(f"This model has margins only. {remedy}")
        return self.settings.dependence

    @property
    def dependence_fit(self) -> FittedDependence | None:
        """How the dependence was fitted, unless its parameters were given."""
        return self.dependence if isinstance(self.dependence, FittedDependence) else None

    def bounds(self, parameter: str) -> tuple[float, float]:
        """The limits that the fit kept a parameter within."""
        low, high = (self.dependence_fit.bounds if self.dependence_fit else {}).get(parameter, (None, None))
        return -np.inf if low is None else low, np.inf if high is None else high

    @cached_property
    def range_model(self) -> RangeModel:
        kind = SplineRange if self.settings.range_splines else LinearRange
        days = self.settings.days
        settings = {"log_range": (days.dependence if days else self.dependence).log_range, "of_days": bool(days)}
        return kind.restore(settings | (self.settings.range_splines or {}), self.spline("basis"))

    def spline(self, name: str) -> Floats:
        """One of the arrays of `range_variables`. It is empty if the log range has no splines."""
        if (splines := self.settings.range_splines) is None:
            return np.empty(0)
        variable = self.dataset.variables[splines["prefix"] + name]
        return np.asarray(variable.transpose(*sorted(variable.dims, key=str)).values)

    @cached_property
    def range_terms(self) -> list[str]:
        """The label of each of `parameters.log_range`."""
        splines = self.range_model.spline_labels if isinstance(self.range_model, SplineRange) else []
        return [*map(str, self.dataset["range_term"].values), *splines]

    @cached_property
    def covariance(self) -> tuple[list[str], Floats]:
        """The names of all that the fit of the dependence estimated, and their covariance."""
        names = [str(name) for name in self.dataset["parameter"].values] if "parameter" in self.dataset else []
        if splines := len(self.spline("coefficient")):
            return names + [f"log_range[{term}]" for term in self.range_terms[-splines:]], self.spline("covariance")
        return names, self.dataset["covariance"].values if names else np.empty((0, 0))

    def ranges(self, covariates: Covariates) -> Floats:
        return self.range_model.ranges(self.parameters.log_range, covariates)

    @property
    def nugget_model(self) -> NuggetModel:
        return NuggetModel(dict(sorted((self.settings.nugget_centres or {}).items())))

    def nuggets(self, covariates: Covariates) -> Floats:
        return self.nugget_model.nuggets(self.parameters, covariates)

    @cached_property
    def parameters(self) -> Parameters:
        family, variables = self.dependence.family, self.dataset.variables
        log_range = (*variables["log_range"].values.tolist(), *self.spline("coefficient").tolist())
        slopes = tuple(variables["nugget_slope"].values.tolist()) if self.settings.nugget_centres else ()
        scalars = {name: float(variables[name].values) for name in SCALARS}
        return Parameters(family, log_range, nugget_slopes=slopes, **scalars)

    @cached_property
    def pairs(self) -> Pairs:
        """Those that the dependence was fitted to."""
        first, second, weight = (self.dataset.variables[f"pair_{end}"].values for end in ("first", "second", "weight"))
        return pairs_from(self.sites, first, second, weight)
