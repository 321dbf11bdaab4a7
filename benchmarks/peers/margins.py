"""Yearly maxima and their distributions, beside peers. Each job yields xmaxid's side first, and then each peer's."""

import fitdistcp.genextreme
import numpy as np
import pandas as pd
import pyextremes
import spatial_extremes
import xclim
from scipy.stats import genextreme
from xclim.compute import stats as xclim_stats

from benchmarks.peers.timing import in_python, in_r
from benchmarks.speed.inputs import europe, nrcan, port_pirie, trentino

SAMPLE = 100  # The cells of a grid that a peer gets. It fits each alone, so its time is scaled to all.
PLAIN = {"margins": "local", "shape_penalty": None, "outliers": "keep"}  # Maximum likelihood, as in the peers.
PERIOD = 100


def _level(location, scale, shape):
    return genextreme.isf(1 / PERIOD, -np.asarray(shape), location, scale)


def _level_in(model):
    return _level(*(model[f"gev_{name}"].values for name in ("location", "scale", "shape")))


def _cells():
    """NRCAN's land cells as [year, cell], and the index of the sample."""
    cells = nrcan().stack(cell=("lat", "lon")).reset_index("cell").dropna("cell").astype(float)
    return cells, np.linspace(0, cells.sizes["cell"] - 1, SAMPLE).astype(int)


def _stationary_fits(maxima):
    """Each peer's fit of every column of maxima [year, site]. The answers are their levels."""
    dates = pd.to_datetime(maxima["year"].values.astype(str))
    columns, dated = maxima.values.T, maxima.rename(year="time").assign_coords(time=dates)

    def by_pyextremes(column):
        analysis = pyextremes.EVA.from_extremes(pd.Series(column, dates, name="x"), "BM", block_size="365.2425D")
        analysis.fit_model(distribution="genextreme")
        found = analysis.model.fit_parameters
        return found["loc"], found["scale"], -found["c"]

    def by_spatial_extremes(column):
        found = spatial_extremes.fit_gev(column)
        return found.loc, found.scale, found.shape

    for name, fit in {"pyextremes": by_pyextremes, "spatial-extremes": by_spatial_extremes}.items():
        yield name, in_python(lambda fit=fit: [fit(one) for one in columns], lambda fits: _level(*np.transpose(fits)))

    def level_of_xclim(found):
        return xclim_stats.parametric_quantile(found, 1 - 1 / PERIOD)

    yield "xclim", in_python(lambda: xclim_stats.fit(dated, "genextreme").compute(), level_of_xclim)
    for name, code in {"extRemes": "fevd(x)$results$par", "SpatialExtremes": "gevmle(x)"}.items():
        found = in_r(name, f"apply(maxima, 2, function(x) {code})", maxima=maxima.values)
        yield name, found._replace(answer=_level(*found.answer.reshape(-1, 3).T))


def block_maxima():
    daily = trentino().assign_attrs(units="mm/d", standard_name="precipitation_flux", cell_methods="time: mean")
    is_whole = daily.notnull().resample(time="YS").all().transpose("time", "station").values

    def of_whole_years(maxima):
        return maxima.transpose(..., "station").values[is_whole]

    def theirs():
        return xclim.atmos.max_1day_precipitation_amount(daily)["rx1day"].compute()

    yield "xmaxid", in_python(lambda: daily.maxid.block_maxima().compute(), of_whole_years)
    with xclim.set_options(check_missing="pct", missing_options={"pct": {"tolerance": 0.2}}, cf_compliance="log"):
        yield "xclim", in_python(theirs, of_whole_years)


def one_series():
    series = port_pirie()
    yield "xmaxid", in_python(lambda: series.maxid.fit_margins(trend=None, **PLAIN), _level_in)
    yield from _stationary_fits(series.expand_dims("site", axis=1))


def profile_bounds():
    series = port_pirie()

    def ours():
        return series.maxid.fit_margins(trend=None, **PLAIN).maxid.return_level(PERIOD, predictive=False)

    yield "xmaxid", in_python(ours, lambda found: [found[name].item() for name in ("lower", "return_level", "upper")])
    code = f'as.numeric(ci(fevd(maxima[, 1]), return.period = {PERIOD}, method = "proflik", xrange = c(4.4, 5.5)))'
    yield "extRemes", in_r("extRemes", code, maxima=series.values)


def _predictive(maxima, sample):
    def ours():
        return maxima.maxid.fit_margins(trend=None, margins="local").maxid.return_level(PERIOD).compute()

    def theirs():
        return [fitdistcp.genextreme.ppf(one, [1 - 1 / PERIOD])["cp_quantiles"] for one in columns[sample]]

    columns = np.atleast_2d(maxima.values.T)
    yield "xmaxid", in_python(ours, lambda found: found["return_level"].values.ravel()[sample])
    yield "fitdistcp", in_python(theirs).scaled(len(columns) / len(sample))


def predictive_series():
    return _predictive(port_pirie(), [0])


def predictive_grid():
    return _predictive(*_cells())


def each_cell():
    cells, sample = _cells()
    yield (
        "xmaxid",
        in_python(
            lambda: cells.maxid.fit_margins(trend=None, **PLAIN).compute(), lambda model: _level_in(model)[sample]
        ),
    )
    for name, found in _stationary_fits(cells[:, sample]):
        yield name, found.scaled(cells.sizes["cell"] / SAMPLE)


def each_cell_with_trend():
    cells, sample = _cells()
    yield (
        "xmaxid",
        in_python(
            lambda: cells.maxid.fit_margins(trend="year", form="shift", **PLAIN).compute(),
            lambda model: _level_in(model.isel(year=-1, cell=sample)),
        ),
    )
    code = """
    decades <- data.frame(t = (seq_len(nrow(maxima)) - nrow(maxima)) / 10)
    apply(maxima, 2, function(x) fevd(x, decades, location.fun = ~t)$results$par[c("mu0", "scale", "shape")])
    """
    found = in_r("extRemes", code, maxima=cells.values[:, sample]).scaled(cells.sizes["cell"] / SAMPLE)
    yield "extRemes", found._replace(answer=_level(*found.answer.reshape(-1, 3).T))


def smooth_margins():
    maxima = europe().transpose("year", "station")
    table = maxima.to_dataframe().reset_index().dropna(subset="txx")[["txx", "year", "station", "lon", "lat", "alt"]]
    formulas = {"location": "s(lon, lat, k=30) + alt + site + s(year, k=5)", "log_scale": "1", "shape": "1"}
    yield (
        "xmaxid",
        in_python(
            lambda: maxima.maxid.fit_margins(margins="smooth", outliers="keep", **formulas),
            lambda model: model["gev_location"].transpose(*maxima.dims).values[maxima.notnull()],
        ),
    )
    for optimizer in ("outer", "efs"):
        code = f"""
        table$site <- factor(table$station)
        location <- txx ~ s(lon, lat, k = 30) + alt + s(site, bs = "re") + s(year, bs = "cr", k = 5)
        fitted(gam(list(location, ~1, ~1), family = gevlss, data = table, optimizer = "{optimizer}"))[, 1]
        """
        yield f"mgcv, {optimizer}", in_r("mgcv", code, table=table)
