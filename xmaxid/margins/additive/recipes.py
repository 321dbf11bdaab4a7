"""The kinds of additive margins, which differ only by these settings."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xmaxid.arrays import Array, Covariates
from xmaxid.margins.additive import fitting, stored_form
from xmaxid.margins.additive.margins import AdditiveMargins
from xmaxid.margins.observations import Observations
from xmaxid.margins.protocol import ParametricMargins, Request
from xmaxid.margins.screening import Status, screen
from xmaxid.parallel.chunked import Values


@dataclass(frozen=True)
class Recipe:
    """A `Kind` of margins."""

    kind: str
    by_place: bool = True
    """The chosen formulas give each site a trend, a scale and a shape of its own."""
    by_years: bool = True
    """Left-out years choose the smoothness, which refits keep. Otherwise the marginal likelihood does, each time."""
    site_by_site: bool = True
    """The surfaces are fitted to a sample, and then each site alone, at any size. Otherwise all is one fit."""
    raises_scale: bool = True
    """The estimate allows for the low bias of a fitted scale. Otherwise only its bounds do."""
    between_sites: bool = True
    """Places between the sites get answers."""
    maps_its_sites: bool = False
    """The sites are many enough to be the map, and the model keeps maps of their coefficients."""

    default_trend = "s(year)"
    takes = ParametricMargins.takes
    screen = staticmethod(screen)

    @staticmethod
    def admitted(status: Array) -> Array:
        """A short record borrows from the others, so it is fitted."""
        return np.where(status == Status.TOO_SHORT, Status.OK, status).astype(status.dtype)

    @staticmethod
    def placed(request: Request) -> Request:
        """Only a chosen location or log scale uses the altitude."""
        return request if None in (request.location, request.log_scale) else replace(request, altitude=None)

    def fit(
        self, values: Values | Observations, covariates: Covariates, request: Request, progress: bool | None = None
    ) -> AdditiveMargins:
        return fitting.fit(self, values, covariates, request, progress)

    def restore(
        self, settings: Mapping[str, Any], arrays: Mapping[str, Array], values: Values, covariates: Covariates
    ) -> AdditiveMargins:
        return AdditiveMargins(recipe=self, **stored_form.unpack(settings, arrays, values, covariates))


POOLED = Recipe("pooled")
POOLED_MESH = Recipe("pooled-mesh", maps_its_sites=True)
POOLED_GRID = replace(POOLED_MESH, kind="pooled-grid", between_sites=False)  # Every place is in a cell.
SMOOTH = Recipe("smooth", by_place=False, by_years=False, site_by_site=False, raises_scale=False)
