"""The data, the margins and the ten models, which the parts of the application share."""

from collections.abc import Sequence
from functools import cache

import xarray as xr

import xmaxid
from paper.folder import Folder

ALTITUDES = ("alt_paper", "alt")
YEARS = (1918, 2018)
CLIMATES = [1950, 1975, 2000, 2018, 2019]
PAPER_LOCATION = "ti(lon, lat, alt_paper, k=5) + s(year, k=5)"
FAMILIES = ("extremal-t", "simple-maxid", "maxid", "gaussian", "student")
MODELS = range(1, 11)


@cache
def maxima() -> xr.DataArray:
    """The maxima of 1918 to 2019, with the paper's time `t`."""
    txx = xmaxid.catalog.load("ecad_txx_44")
    return txx.assign_coords(t=("year", (txx["year"].values - 1917) / 102, {"long_name": "rescaled time"}))


def margins(out: Folder) -> xr.Dataset:
    """The authors' margins. Both altitudes use them, so all likelihoods are of the same scores."""
    return out.dataset(
        "margins",
        lambda: maxima().maxid.fit_margins(
            years=YEARS, location=PAPER_LOCATION, margins="smooth", log_scale="1", shape="1"
        ),
    )


def family(number: int) -> str:
    return FAMILIES[(number - 1) // 2]


def is_stationary(number: int) -> bool:
    return number % 2 == 1


def fit_model(scores: xr.Dataset, number: int, altitude: str, free: Sequence[str] = ()) -> xr.Dataset:
    """Model 1 to 10 of the paper, on fitted margins."""
    log_range = "1" if is_stationary(number) else f"{altitude} + t"
    return scores.maxid.fit_dependence(model=family(number), log_range=log_range, free=free)


def key(number: int, altitude: str) -> str:
    """The name of a model's saved work. A stationary model is the same with either altitude."""
    return f"model{number}" if is_stationary(number) else f"model{number}_{altitude}"


def model(out: Folder, number: int, altitude: str = ALTITUDES[0]) -> xr.Dataset:
    return out.dataset(key(number, altitude), lambda: fit_model(margins(out), number, altitude))


def bootstrapped(out: Folder, number: int, altitude: str, replicates: int) -> xr.Dataset:
    checkpoint = out.work / f"{key(number, altitude)}_bootstrap.npz"
    return model(out, number, altitude).maxid.bootstrap(replicates, seed=number, checkpoint=checkpoint)
