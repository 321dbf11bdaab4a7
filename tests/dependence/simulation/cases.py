"""Models and networks for the tests of simulation, and the model's definition written out slowly."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.summaries import pair_coefficient
from xmaxid.geometry.sites import Sites

LEVELS = (0.05, 0.5, 0.9, 0.99)
LIMIT = 4.5  # Standard errors. A test compares up to a thousand shares.


def model(family, alpha=np.nan, beta=0.0, nu=0.0, length=500.0, **others):
    return Parameters(family, (np.log(length),), alpha, beta, nu, **others)


FAMILIES = {
    "maxid": model("maxid", 5.5, 2.4, 3.2, length=4000.0),
    "simple-maxid": model("simple-maxid", 2.5, 1.5),
    "extremal-t": model("extremal-t", 5.0, length=1000.0),
    "gaussian": model("gaussian"),
    "student": model("student", 3.5),
    "brown-resnick": model("brown-resnick", smoothness=0.7, length=200.0),
}


def scattered(count):
    return Sites(*np.random.default_rng(count).random((2, count)) * 1000, False)


def grid(side, km):
    lon, lat = np.meshgrid(8 + np.arange(side) * km / 71.7, 50 + np.arange(side) * km / 111.2)
    return Sites(lon.ravel(), lat.ravel(), True)


def globe(count):
    """Both poles, the northern one twice, and points on either side of the date line."""
    random = np.random.default_rng(0)
    lon, lat = random.uniform(-180, 180, count), np.degrees(np.arcsin(random.uniform(-1, 1, count)))
    lon[3:5], lat[:5] = (179.5, -179.5), (90, 90, -90, 10, 10)
    return Sites(lon, lat, True)


def ranges_of(parameters, sites, vary=True):
    """The model's range, times a factor for each site if the family allows that."""
    spread = 0.3 * (vary and parameters.family != "brown-resnick")
    return np.exp(parameters.log_range[0] + spread * np.random.default_rng(1).standard_normal(len(sites)))


def distances(parameters, sites):
    first, second = np.indices((len(sites), len(sites))).reshape(2, -1)
    return parameters.distance(*sites.separation(first, second)).reshape(len(sites), -1)


def standard_errors(share, chance, count):
    """How far a share of `count` draws is from its chance, on a scale that also suits rare events."""
    return 2 * np.sqrt(count) * np.abs(np.arcsin(np.sqrt(share)) - np.arcsin(np.sqrt(chance)))


def worst_misfit(scores, parameters, sites, ranges):
    """Of the shares of fields in which a site is below a level, and in which two sites differ in that."""
    first, second = np.triu_indices(len(sites), 1)
    distance, worst = distances(parameters, sites)[first, second], 0.0
    for q in LEVELS:
        below = (scores <= q).astype(float)
        both, each = (below.T @ below / len(scores))[first, second], below.mean(axis=0)
        chance = q ** pair_coefficient(parameters, q, distance, ranges[first], ranges[second])
        differ = np.maximum(each[first] + each[second] - 2 * both, 0)
        misfits = (
            standard_errors(each, q, len(scores)),
            standard_errors(differ, np.maximum(2 * (q - chance), 0), len(scores)),
        )
        worst = np.max([worst, *(misfit.max(initial=0) for misfit in misfits)])
    return worst


def correlation(parameters, distance, range1, range2, magnitude=0.0):
    mean_square = (range1**2 + range2**2) / 2
    decay = (distance * (1 + magnitude) ** parameters.nu / np.sqrt(mean_square)) ** parameters.smoothness
    return (1 - parameters.nugget) * range1 * range2 / mean_square * np.exp(-decay)


def magnitudes_above(parameters, q, count):
    """The level x of the score q; magnitudes that can pass it, and the expected number of points near each."""
    alpha, beta = parameters.alpha, parameters.beta

    def log_tail(u):
        return -beta * u - alpha * (np.expm1(beta * u) / beta if beta else u)

    top = brentq(lambda u: log_tail(u) - np.log(-np.log(q)) + 30, -50, min(400, 50 / max(beta, 1e-9)))

    def nodes(log_x):
        u, step = np.linspace(log_x - 3, top, count, retstep=True)
        return np.exp(u), np.exp(log_tail(u)) * (beta + alpha * np.exp(beta * u)) * step

    def excess(log_x):
        magnitudes, points = nodes(log_x)
        return points @ ndtr(-np.exp(log_x) / magnitudes) + np.log(q)

    log_x = brentq(excess, -20, top + 2, xtol=1e-13)
    return np.exp(log_x), *nodes(log_x)
