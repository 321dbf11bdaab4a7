"""The pair density of the max-id model as a ufunc, for NumPy, xarray and dask arrays."""

import functools
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from xmaxid import limits
from xmaxid.arrays import Floats
from xmaxid.dependence.families import Family, maxid
from xmaxid.dependence.families.numerics.quadrature import check_shape
from xmaxid.dependence.parameters import Parameters
from xmaxid.dependence.simulation.exact import pair_arguments
from xmaxid.errors import InputError, listing
from xmaxid.signatures import checks_arguments

_BLOCK = 2**15  # Pairs evaluated at once. It bounds the memory needed beyond the result's.
_SCORE = "strictly between 0 and 1. Turn maxima into probabilities first, such as rank / (n + 1)"
_RANGE = "positive and finite, in the unit of the distance (it is not a log range)"
_ARRAYS = {
    "u1": (lambda values: (values <= 0) | (values >= 1), _SCORE),
    "u2": (lambda values: (values <= 0) | (values >= 1), _SCORE),
    "distance": (lambda values: values < 0, "0 or more"),
    "range1": (lambda values: (values <= 0) | np.isinf(values), _RANGE),
    "range2": (lambda values: (values <= 0) | np.isinf(values), _RANGE),
}


@checks_arguments
def pair_log_density(
    u1: Any,
    u2: Any,
    distance: Any,
    *,
    alpha: float,
    beta: float,
    nu: float = 0,
    range1: Any = 1,
    range2: Any = 1,
    smoothness: float = 1,
    nugget: float = 0,
) -> Any:
    """The log copula density of the max-id model for two sites.

    The scores, the distance and the ranges broadcast, and xarray objects align, as in arithmetic. NaN gives NaN.
    Dask arrays stay lazy, so their values are checked only when the result is computed.

    Parameters
    ----------
    u1, u2 : array_like
        The two sites' scores (the probability of a milder value), strictly between 0 and 1.
    distance : array_like
        The distance between the sites, in the unit of the ranges.
    alpha, beta : float
        The tail of the event magnitudes r, which is r^-beta exp(-alpha (r^beta - 1) / beta). `alpha` is from 0.15 to
        100, and `beta` from 0 to 20. `beta = nu = 0` is the extremal-t model.
    nu : float
        An event of magnitude r has its range divided by (1 + r)^nu. `nu * smoothness` is from -2 to 25.
    range1, range2 : array_like
        The range at each site (not its log).
    smoothness : float
        The power of the distance in the correlation, above 0 and at most 2.
    nugget : float
        The share of the variance that no other site shares, from 0 to below 1.

    Returns
    -------
    float, numpy.ndarray, dask.array.Array or xarray.DataArray
        The log density, of the inputs' kind. Two sites at distance 0 with equal ranges and no nugget are one site,
        and have no density: the result is the limit, `inf` for equal scores and `-inf` for others.

    Raises
    ------
    InputError
        If a score, distance, range or parameter is outside its limits, or the shapes do not broadcast.

    References
    ----------
    Zhong, Huser and Opitz, arXiv:2006.01569.

    Examples
    --------
    >>> pair_log_density(0.9, [0.5, 0.9], 150, alpha=5.5, beta=2.4, nu=3.2, range1=8000, range2=8000).shape
    (2,)
    """
    parameters = _parameters(alpha=alpha, beta=beta, nu=nu, smoothness=smoothness, nugget=nugget)
    arrays = u1, u2, distance, range1, range2
    if not any(isinstance(array, xr.DataArray | xr.Dataset | xr.Variable) for array in arrays):
        return _unlabelled(*arrays, parameters=parameters)
    try:
        result = xr.apply_ufunc(
            functools.partial(_unlabelled, parameters=parameters),
            *arrays,
            dask="allowed",
            join="inner",
            keep_attrs="drop_conflicts",  # For the coordinates' sake.
        )
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"The scores, distance and ranges do not line up. Give them shared labels. {error}") from error
    for variable in result.data_vars.values() if isinstance(result, xr.Dataset) else [result]:
        variable.attrs = {"long_name": "log copula density of a pair of sites", "units": "1"}
    return result.rename("log_density") if isinstance(result, xr.DataArray) else result


def _parameters(**given: Any) -> Parameters:
    numbers: dict[str, Any] = {}
    for name, value in given.items():
        array = np.asarray(value)
        if array.ndim or array.dtype.kind not in "iuf" or not np.isfinite(array):
            raise InputError(f"{name} must be one finite number, not {value!r}. Make one call for each value.")
        numbers[name] = float(array)
    parameters = Parameters("maxid", (), **numbers)
    if not 0 < parameters.smoothness <= 2:
        raise InputError(f"smoothness is {parameters.smoothness:g}, but must be above 0 and at most 2.")
    if not 0 <= parameters.nugget < 1:
        raise InputError(f"nugget is {parameters.nugget:g}, but must be at least 0 and below 1.")
    check_shape(Family.shape(parameters))
    return parameters


def _checked(name: str, values: Any) -> Floats:
    array = np.ma.asarray(values)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} must hold real numbers, with NaN for a gap, but its type is {array.dtype}.")
    numbers = np.ma.filled(array.astype(float, copy=False), np.nan)
    is_wrong, rule = _ARRAYS[name]
    if (wrong := is_wrong(numbers)).any():
        raise InputError(f"{name} holds {listing(np.unique(numbers[wrong]))}, but must be {rule}.")
    return np.asarray(numbers)


def _unlabelled(*arrays: Any, parameters: Parameters) -> Any:
    if not any(map(is_dask_collection, arrays)):
        return _evaluate(*arrays, parameters=parameters)[()]
    import dask.array as da

    lazy = [
        da.asarray(array if is_dask_collection(array) else _checked(name, array))
        for name, array in zip(_ARRAYS, arrays, strict=True)
    ]
    axes = tuple(range(len(_common_shape([array.shape for array in lazy]))))
    indexed = [item for array in lazy for item in (array, axes[len(axes) - array.ndim :])]
    task = functools.partial(_evaluate, parameters=parameters)
    return da.blockwise(task, axes, *indexed, meta=np.empty((0,) * len(axes)), token="pair_log_density")


def _common_shape(shapes: list[tuple[Any, ...]]) -> tuple[int, ...]:
    try:
        return np.broadcast_shapes(*(tuple(1 if np.isnan(size) else size for size in shape) for shape in shapes))
    except ValueError:
        named = ", ".join(f"{name} {shape}" for name, shape in zip(_ARRAYS, shapes, strict=True))
        raise InputError(f"These shapes do not broadcast: {named}. Add axes of length 1, or use DataArrays.") from None


def _evaluate(*arrays: Any, parameters: Parameters) -> Floats:
    checked = [_checked(name, array) for name, array in zip(_ARRAYS, arrays, strict=True)]
    shape = _common_shape([array.shape for array in checked])
    limits.check_sizes({f"axis {axis}": size for axis, size in enumerate(shape)}, bytes_each=8)
    result = np.empty(shape)
    flags: Any = ["external_loop", "buffered", "zerosize_ok"]
    modes: Any = [["readonly"]] * len(checked) + [["writeonly"]]
    with np.nditer([*checked, result], flags, modes, buffersize=_BLOCK) as blocks:
        for *block, out in blocks:
            out[...] = _block(np.array(block), parameters)
    return result


def _block(inputs: Floats, parameters: Parameters) -> Floats:
    known = ~np.isnan(inputs).any(axis=0)
    u1, u2, distance, range1, range2 = inputs.compress(known, axis=1)
    with np.errstate(over="ignore", under="ignore", divide="ignore"):
        c, d = pair_arguments(parameters, distance, range1, range2)
    first, scores = np.arange(len(c)), np.concatenate([u1, u2])
    (values,) = maxid.pair_terms(Family.shape(parameters), scores, first, first + len(c), c, d, gradient=False)
    result = np.full(inputs.shape[1], np.nan)
    result[known] = np.where((distance == 0) & (c == 1), np.where(u1 == u2, np.inf, -np.inf), values)
    return result
