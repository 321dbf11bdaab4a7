"""Like with like: the distances that a data set resolves, and a finer one averaged to the cells of a coarser."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse
import scipy.spatial
import xarray as xr

from xmaxid.arrays import Array, Floats
from xmaxid.errors import InputError, held_warnings
from xmaxid.fitting.dependence_options import DependenceOptions
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.fitting.whole import fit_model
from xmaxid.geometry.sites import Sites
from xmaxid.model.model import Model
from xmaxid.parallel.chunked import Values

_ROUNDING = 0.98  # A spacing of 111.2 km resolves the 110 km that a user asks for.
_FINER = 1.5  # With fewer sites in a typical cell, most cells would hold one, and a mean would change nothing.
_FEWEST_CELLS = 3  # Two cells have one distance, which cannot tell the range from the strength of a dependence.
_EVEN = 0.05  # The steps of a Gaussian grid differ by less than this.
_SITES_A_BLOCK = 20_000


class Cells(NamedTuple):
    """A lattice along the two coordinates, with a centre at `x`, `y`. A curved grid has the lattice nearest to it."""

    x: float
    y: float
    width: float
    height: float
    is_exact: bool
    spacing: float
    """The usual distance to the nearest centre, in km or the planar unit."""
    area: float

    @classmethod
    def of(cls, model: Model) -> "Cells | None":
        """None for stations."""
        shape = tuple(model.frame.columns.values())
        if len(shape) != 2 or model.layout.position is None or max(shape) < 2:
            return None
        sites, index = model.sites, model.frame.every_site.reshape(shape)
        neighbours = [(index[:-1], index[1:]), (index[:, :-1], index[:, 1:])]
        points, steps, lengths = sites.cartesian(), [], []
        for first, second in ((first.ravel(), second.ravel()) for first, second in neighbours if first.size):
            across = _east_of(sites.x[second], sites.x[first], sites.spherical)
            steps.append(np.abs([across, sites.y[second] - sites.y[first]]))
            lengths.append(float(np.nanmedian(np.linalg.norm(points[second] - points[first], axis=1))))
        usual = np.array([np.nanmedian(own, axis=1) for own in steps])  # [axis, coordinate]
        sizes = usual.max(axis=0)
        width, height = np.where(sizes > 0, sizes, sizes.max())  # The cells of one row are taken to be square.
        is_aligned = (usual.min(axis=1) < _EVEN * usual.max(axis=1)).all()
        is_even = all(np.nanmean(np.ptp(own, axis=1)) < _EVEN * sizes.max() for own in steps)
        centre = index[shape[0] // 2, shape[1] // 2]
        x, y, area = float(sites.x[centre]), float(sites.y[centre]), lengths[0] * lengths[-1]
        return cls(x, y, float(width), float(height), bool(is_aligned and is_even), min(lengths), area)

    def steps(self, sites: Sites) -> Floats:
        """The positions [site, coordinate], counted in cells."""
        return np.column_stack(
            [_east_of(sites.x, self.x, sites.spherical) / self.width, (sites.y - self.y) / self.height]
        )

    def number(self, sites: Sites) -> Array:
        """The cell of each site, counted among those that hold any. Rounding keeps the sites on an edge together."""
        return np.unique(np.floor(self.steps(sites).round(4) + 0.5), axis=0, return_inverse=True)[1].ravel()


def _east_of(x: Floats, origin: Floats | float, spherical: bool) -> Floats:
    return (x - origin + 180) % 360 - 180 if spherical else x - origin


def _is_fitted(model: Model) -> bool:
    """Whether it has a dependence that came from data."""
    return model.has_dependence and model.dependence_fit is not None


def resolved(model: Model) -> tuple[float, float]:
    """The shortest and the longest distance of which the data tell. A model of known parameters holds at any."""
    if not _is_fitted(model):
        return 0.0, np.inf
    distances, cells = model.pairs.distance, Cells.of(model)
    return _ROUNDING * (cells.spacing if cells else float(distances.min())), float(distances.max()) / _ROUNDING


def coarsest(models: Iterable[Model]) -> Cells | None:
    grids = [cells for model in models if _is_fitted(model) and (cells := Cells.of(model))]
    return max(grids, key=lambda cells: cells.area, default=None)


def is_finer(model: Model, cells: Cells | None) -> bool:
    if cells is None or not _is_fitted(model) or cells == Cells.of(model):
        return False
    number = cells.number(model.sites.take(np.flatnonzero(model.usable)))
    return bool(len(number) > _FINER * (number.max() + 1))


def _cell_means(record: Values, sites: Array, number: Array) -> Floats:
    """[record, cell]. Each site counts by its departure from its own mean, so that a gap does not shift the cell's."""
    departures, counts = np.zeros((2, record.shape[0], number.max() + 1))
    levels = np.zeros(number.max() + 1)
    for block in np.array_split(np.arange(len(sites)), -(-len(sites) // _SITES_A_BLOCK)):
        values = np.asarray(record[:, sites[block]], float)
        in_cell = scipy.sparse.csr_array(
            (np.ones(len(block)), (block - block[0], number[block])), (len(block), len(levels))
        )
        means = np.nanmean(values, axis=0)
        departures += np.nan_to_num(values - means) @ in_cell
        counts += np.isfinite(values) @ in_cell
        levels += means @ in_cell
    return np.asarray(levels / np.bincount(number) + departures / np.where(counts > 0, counts, np.nan))


def _averaged_maxima(model: Model, cells: Cells) -> xr.DataArray:
    """The mean of the maxima in each cell, at the mean position of its sites, with the covariates that the fit used."""
    sites = np.flatnonzero(model.usable)
    places = model.sites.take(sites)
    number = cells.number(places)
    if number.max() + 1 < _FEWEST_CELLS:
        raise InputError(f"Its sites lie in fewer than {_FEWEST_CELLS} cells of the coarser grid.")

    def by_cell(values: Floats) -> Floats:
        return np.asarray(np.bincount(number, values) / np.bincount(number))

    rows, (x, y) = model.frame.rows, model.position_names
    planar = {} if places.spherical or not model.distance_units else {"units": model.distance_units}
    coords = {name: model.dataset[name].variable for name in ("year", *rows) if name in model.dataset.coords}
    for name, matrix in model.covariates(set(model.names) - {"year", x, y}).items():
        if not model.varies_by_site(name):
            coords[name] = model.covariate(name)
        elif not model.varies_in_time(name):
            coords[name] = xr.Variable("cell", by_cell(matrix[0, sites]), model.covariate(name).attrs)
    coords[x] = xr.Variable("cell", cells.x + by_cell(_east_of(places.x, cells.x, places.spherical)), planar)
    coords[y] = xr.Variable("cell", by_cell(places.y), planar)
    values = model.tail.orient(_cell_means(model.record, sites, number)).reshape(*rows.values(), -1)
    attrs = {"units": model.units} if model.units else {}
    return xr.DataArray(values, coords, (*rows, "cell"), model.settings.name, attrs)


def averaged(model: Model, cells: Cells | None) -> Model:
    """The model, fitted again to its maxima's means over the `cells` if it is finer than those."""
    if cells is None or not is_finer(model, cells) or (fitted := model.dependence_fit) is None:
        return model
    maxima = _averaged_maxima(model, cells)
    margins = MarginOptions("empirical", minima=model.settings.minima)
    if model.has_distribution:
        in_time = [name for name in model.margin_names if model.varies_in_time(name) and name in maxima.coords]
        form, trend = "scale" if model.parametric.form.multiplies else "shift", " + ".join(in_time) or None
        margins = MarginOptions(trend=trend, minima=margins.minima, form=form, distribution=model.distribution.name)
    dependence = DependenceOptions()
    if model.settings.dependence_choices is None:
        formula = None if model.settings.range_splines else fitted.log_range  # Few cells cannot hold a surface.
        dependence = DependenceOptions(fitted.family, formula, fitted.free, fitted.fixed)
    with held_warnings():  # They would be about data that the user has never seen.
        return Model.read(fit_model(maxima, margins, dependence, None, None, model.layout.member, False), check=False)


def holding(model: Model, places: Sites) -> Array:
    """The index of the model's cell that holds each place, or of a station close to it; -1 where there is none."""
    known = np.flatnonzero(np.isfinite(model.sites.x + model.sites.y))
    sites, is_placed = model.sites.take(known), np.isfinite(places.x + places.y)
    if (cells := Cells.of(model)) is not None and cells.is_exact:
        tree, asked, norm = scipy.spatial.KDTree(cells.steps(sites)), cells.steps(places), np.inf
        reach = 0.5 + _EVEN
    else:
        tree, asked, norm = scipy.spatial.KDTree(sites.cartesian()), places.cartesian(), 2
        reach = float(np.sqrt(cells.area) if cells else np.median(tree.query(tree.data, 2)[0][:, 1]))
    distance, nearest = tree.query(np.nan_to_num(asked), p=norm)
    return np.where(is_placed & (distance <= reach) & model.usable[known[nearest]], known[nearest], -1)
