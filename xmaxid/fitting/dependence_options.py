"""The options of the dependence, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xmaxid.arrays import Array
from xmaxid.dependence.parameter_checks import checked_fixed, split_parameters
from xmaxid.dependence.range_model import split_terms
from xmaxid.fitting.altitude import with_altitude
from xmaxid.formula import Formula
from xmaxid.geometry.pairs import check_pair_choice
from xmaxid.labelled.covariates import fitted_matrices
from xmaxid.labelled.layout import Layout, required_position, sites_of


@dataclass(frozen=True)
class DependenceOptions:
    """The arguments as the user gave them. Each fixes only itself."""

    model: str | None = "auto"
    formula: str | None = None
    free: str | Iterable[str] | None = None
    fixed: Mapping[str, Any] | None = None
    pairs: str | int | xr.DataArray = "auto"
    cutoff: float | None = None

    @property
    def is_default(self) -> bool:
        given = self.model, self.formula, self.free, self.fixed, self.pairs, self.cutoff
        return all(value is None or (isinstance(value, str) and value == "auto") for value in given)

    @property
    def is_automatic(self) -> bool:
        """Whether what is not named is chosen from the data. A named family gets nothing that is not named."""
        return self.model in (None, "auto")

    @property
    def family(self) -> str:
        return "maxid" if self.model is None or self.model == "auto" else self.model

    @property
    def log_range(self) -> str:
        return "1" if self.formula is None or self.formula == "auto" else self.formula

    @property
    def names_the_range(self) -> bool:
        """Whether the log range has a formula or a fixed value, so that no surface may be added to it."""
        return self.formula not in (None, "auto") or "log_range[intercept]" in checked_fixed("maxid", self.fixed, ())

    @cached_property
    def freed(self) -> tuple[str, ...]:
        free = self.free.values if isinstance(self.free, xr.DataArray) else self.free
        free = free.tolist() if isinstance(free, np.ndarray) else free
        if isinstance(free, Iterable) and not isinstance(free, str):
            return tuple(free)
        return (free,) if free else ()

    def range_names(self, of_days: bool) -> tuple[str, ...]:
        """The covariates of the named log range."""
        linear, splines = split_terms(self.log_range, of_days)
        return Formula(linear.formula.terms + splines).names

    def check(self, data: xr.Dataset, layout: Layout, observed: Array, of_days: bool) -> None:
        """Refuse what cannot be fitted to these data."""
        required_position(layout.position)
        (linear, _), names = split_terms(self.log_range, of_days), self.range_names(of_days)
        matrices = fitted_matrices(with_altitude(data, layout, names), layout, names, 0.0, observed)
        split_parameters(self.family, list(linear.columns(matrices)), self.freed, self.fixed)
        if isinstance(self.pairs, str) and self.pairs != "auto":
            sites = sites_of(data.variables, layout.position, layout.frame(data))
            check_pair_choice(sites.take(np.flatnonzero(observed.any(axis=0))), self.pairs, self.cutoff)
