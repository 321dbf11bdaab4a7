"""Dependence, simulation and footprints, beside peers. Each job yields xmaxid's side first, and then each peer's."""

import numpy as np
import pyproj
import spatial_extremes
import xarray as xr
from pykrige.uk import UniversalKriging

import xmaxid
from benchmarks.peers.timing import in_python, in_r
from benchmarks.speed.inputs import DATA, places_among, trentino

KM = 1000  # The peers get distances in this many km, so that their searches start near the answer.
RANGE, DEGREES = 1.0, 4.0  # Of the simulated models.


def _scores():
    """The paper's uniform scores on a plane, since the peers take no sphere, and their positions [site, 2] in `KM`."""
    scores = xr.load_dataset(DATA / "ecad_uniform_scores.nc")["U"].transpose("year", "station")
    plane = pyproj.Proj(proj="aeqd", lon_0=float(scores["lon"].mean()), lat_0=float(scores["lat"].mean()), units="km")
    x, y = plane(scores["lon"].values, scores["lat"].values)
    coords = {"year": scores["year"].values, "x": ("station", x, {"units": "km"}), "y": ("station", y, {"units": "km"})}
    return xr.DataArray(scores.values, coords, scores.dims), np.column_stack([x, y]) / KM


def _fit(scores, family, parameter):
    return in_python(
        lambda: scores.maxid.fit(margins="uniform", model=family),
        lambda model: [np.exp(model["log_range"].item()) / KM, model[parameter].item()],
    )


def _fits_in_r(arguments, parameter, scores, positions):
    """By the default search, and by the one that its manual offers for smooth problems."""
    for method in ("Nelder", "BFGS"):
        code = f'fitmaxstab(frechet, positions, {arguments}, method = "{method}")$param[c("range", "{parameter}")]'
        found = in_r("SpatialExtremes", code, frechet=-1 / np.log(scores.values), positions=positions)
        yield f"SpatialExtremes, {method}", found


def fit_brown_resnick():
    scores, positions = _scores()
    family, frechet = spatial_extremes.BrownResnickModel, -1 / np.log(scores.values)
    yield "xmaxid", _fit(scores, "brown-resnick", "smoothness")
    yield (
        "spatial-extremes",
        in_python(
            lambda: spatial_extremes.fit_pairwise_likelihood(family, frechet, positions).model,
            lambda model: [model.range_, model.alpha],
        ),
    )
    yield from _fits_in_r('"brown"', "smooth", scores, positions)


def fit_extremal_t():
    scores, positions = _scores()
    yield "xmaxid", _fit(scores, "extremal-t", "alpha")
    yield from _fits_in_r('"tpowexp", nugget = 0, smooth = 1', "DoF", scores, positions)


def _coefficient(scores):
    """The mean extremal coefficient of sites that follow each other, from the madogram of scores [field, site]."""
    madogram = np.abs(np.diff(scores, axis=1)).mean() / 2
    return np.array([(1 + 2 * madogram) / (1 - 2 * madogram)])


def _our_fields(positions, count, **family):
    """With all other sites as neighbours, they are exact, as the peers' are. By default many sites would not be."""
    axes = {name: ("site", KM * own, {"units": "km"}) for name, own in zip("xy", positions.T, strict=True)}
    model = xmaxid.make_model(xr.Dataset(coords=axes), log_range=np.log(KM * RANGE), **family).maxid
    return in_python(
        lambda: model.simulate(count, seed=1, uniform=True, neighbours=len(positions) - 1).compute(),
        lambda fields: _coefficient(fields.transpose("sample", "site").values),
    )


def _fields_in_r(positions, count, arguments):
    """By its exact method. Its default for a large grid is an approximation."""
    code = f'rmaxstab({count}, positions, {arguments}, range = {RANGE}, smooth = 1, control = list(method = "exact"))'
    found = in_r("SpatialExtremes", code, positions=positions)
    return found._replace(answer=_coefficient(np.exp(-1 / found.answer.reshape(-1, count).T)))


def simulate_brown_resnick():
    positions, count = _scores()[1], 1000
    theirs = spatial_extremes.BrownResnickModel(RANGE, 1.0)
    yield "xmaxid", _our_fields(positions, count, model="brown-resnick", smoothness=1)
    yield (
        "spatial-extremes",
        in_python(
            lambda: theirs.simulate(positions, count // 2, rng=np.random.default_rng(1)),
            lambda frechet: _coefficient(np.exp(-1 / frechet)),
        ).scaled(2),
    )
    yield "SpatialExtremes", _fields_in_r(positions, count, '"brown"')


def _extremal_t_fields(positions, count):
    yield "xmaxid", _our_fields(positions, count, model="extremal-t", alpha=DEGREES)
    yield "SpatialExtremes", _fields_in_r(positions, count, f'"tpowexp", nugget = 0, DoF = {DEGREES}')


def simulate_extremal_t():
    return _extremal_t_fields(_scores()[1], 1000)


def simulate_grid():
    return _extremal_t_fields(np.indices((20, 20)).reshape(2, -1).T / 20, 100)


def footprint():
    """The model of days is fitted beforehand, while PyKrige fits its variogram to the one day."""
    daily = trentino()
    model, places, day = daily.maxid.fit().maxid, places_among(daily), daily.sel(time="1966-11-04")
    gauges, shrink = day.dropna("station"), np.cos(np.radians(float(daily["lat"].mean())))

    def theirs():
        drift = {"drift_terms": ["specified"], "specified_drift": [gauges["alt"].values.astype(float)]}
        kriging = UniversalKriging(shrink * gauges["lon"], gauges["lat"], gauges.values, "exponential", **drift)
        axes = shrink * places["lon"].values, places["lat"].values
        return kriging.execute("grid", *axes, specified_drift_arrays=[places["alt"].values])[0]

    yield "xmaxid", in_python(lambda: model.footprint(day, at=places), lambda found: found["footprint"])
    yield "PyKrige", in_python(theirs)
