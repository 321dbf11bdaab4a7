"""The model Dataset's format: its version, its reserved names, and the seal that shows it unedited."""

import hashlib
import json
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from xmaxid.arrays import Array
from xmaxid.dependence.parameters import SCALARS
from xmaxid.errors import InputError, listing
from xmaxid.labelled.cf import finish
from xmaxid.labelled.coordinates import is_grid_mapping
from xmaxid.labelled.encodings import read_json
from xmaxid.margins.form import FAMILIES
from xmaxid.model.settings import Settings
from xmaxid.parallel import compute, map_here
from xmaxid.parallel.checksums import is_watched

FORMAT = 3
_VALUES_WORTH_A_THREAD = 100_000
_VALUES_A_SLAB = 5_000_000

_OF_THE_PARAMETERS = ("log_range", "range_term", "parameter", "parameter_other", "covariance", "parameter_status")
_OF_THE_PAIRS = ("pair", "pair_first", "pair_second", "pair_weight", "log_likelihood", "clic", "mode")
_OF_THE_CHOICE = ("nugget_slope", "nugget_term")
DEPENDENCE_NAMES = (*SCALARS, *_OF_THE_PARAMETERS, *_OF_THE_PAIRS, *_OF_THE_CHOICE)
_OF_THE_DISTRIBUTIONS = tuple(f"{family}_{name}" for family in FAMILIES for name in ("location", "scale", "shape"))
_OF_THE_MARGINS = ("converged", *_OF_THE_DISTRIBUTIONS, "maxima", "uniform", "outlier", "aic")
_OF_QUESTIONS = ("period", "sample", "replicate", "climate", "q", "distance", "threshold", "event_year")
_OF_ANSWERS = ("return_level", "return_period", "dependence_range", "lower", "upper", "extrapolated")
_RESERVED = {*DEPENDENCE_NAMES, *_OF_THE_MARGINS, *_OF_QUESTIONS, *_OF_ANSWERS, "filled_altitude"}
_RESERVED_PREFIXES = ("margin_", "bootstrap_", "unfitted_", "mode_", "local_")


def is_reserved(name: str) -> bool:
    return name in _RESERVED or name.startswith(_RESERVED_PREFIXES)


def check_names(names: Iterable[object]) -> None:
    """Refuse a coordinate or dimension that a model or a result would overwrite."""
    for name in map(str, names):
        if is_reserved(name):
            raise InputError(
                f"The name {name!r} is reserved for xmaxid's own results. "
                f"Change it with .rename({name}='my_{name}'), or drop it with .drop_vars({name!r})."
            )


def _digest(variable: xr.Variable, look: Callable[[xr.Variable], None] | None = None) -> str:
    """A digest of dimensions and values that survives a transpose, and the way through netCDF or Zarr."""
    dims = sorted(variable.dims, key=str)
    variable = variable.to_base_variable().transpose(*dims)
    digest = hashlib.sha256(repr((dims, variable.shape)).encode())
    if variable.dtype.kind not in "iufb":
        digest.update("\0".join(map(str, variable.values.ravel())).encode())
        return digest.hexdigest()[:16]
    for part in _slabs(variable):
        if look:
            look(xr.Variable(dims, part))
        numbers = np.array(part, dtype="<f8", order="C", ndmin=1)
        with np.errstate(invalid="ignore"):
            numbers += 0.0  # One sign of zero,
        numbers[np.isnan(numbers)] = np.nan  # and one kind of NaN.
        digest.update(numbers.data)
    return digest.hexdigest()[:16]


def _slabs(variable: xr.Variable) -> Iterator[Array]:
    """The values in runs along the first dimension, so that a large variable is never held or copied whole."""
    data = variable.data
    if variable.size <= _VALUES_A_SLAB:
        yield compute(data, progress=False)[0]
        return
    step = max(_VALUES_A_SLAB * len(data) // variable.size, 1)
    for start in range(0, len(data), step):
        yield compute(data[start : start + step], progress=False)[0]


def _digests(variables: dict[Any, xr.Variable]) -> dict[Any, str]:
    large = [name for name, own in variables.items() if own.size > _VALUES_WORTH_A_THREAD and own.chunks is None]
    done = dict(zip(large, map_here(_digest, [variables[name] for name in large]), strict=True))
    return {name: done.get(name) or _digest(variable) for name, variable in variables.items()}


def _settings_digest(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]


def seal(model: xr.Dataset, settings: Settings, action: str, unchanged: Collection[Any] = ()) -> xr.Dataset:
    """The finished model, with the `action` in its history."""
    sealed, settings = with_seal(model, settings, unchanged)
    sealed.attrs = {name: sealed.attrs[name] for name in ("xmaxid_format", "xmaxid_settings", "xmaxid_digest")}
    if settings.warnings:
        sealed.attrs["warnings"] = "\n".join(settings.warnings)
    return finish(sealed, "xmaxid model of spatial extremes", model.attrs, action)


def with_seal(model: xr.Dataset, settings: Settings, unchanged: Collection[Any]) -> tuple[xr.Dataset, Settings]:
    """The model and its settings with their digests. What a fit derives lazily gets none, since no method reads it.

    The `unchanged` variables keep the digests that `settings` holds for them.
    All else that was sealed stays so, even in a model that was reopened in chunks.
    """
    earlier = settings.digests or {}
    known = {name: digest for name, digest in earlier.items() if name in unchanged}
    sealed = [
        str(name)
        for name, variable in model.variables.items()
        if (name == "maxima" or name in earlier or not is_dask_collection(variable))
        and variable.dtype.kind in "iufbU"
        and not is_grid_mapping(variable)
    ]
    known |= _digests({name: model.variables[name] for name in sealed if name not in known})
    settings = replace(settings, digests={name: known[name] for name in sealed})
    text = json.dumps(settings.stored())
    digest = _settings_digest(json.loads(text))
    return model.assign_attrs(xmaxid_format=np.int32(FORMAT), xmaxid_settings=text, xmaxid_digest=digest), settings


def stored_settings(model: xr.Dataset) -> dict[str, Any]:
    """The settings as the model holds them, in its own format."""
    return dict(read_json(model.attrs["xmaxid_settings"]))


def unseal(model: xr.Dataset, look: Callable[[xr.Variable], None] | None = None) -> dict[str, Any]:
    """The `stored_settings`, after checking the format and that nothing has changed.

    `look` sees each slab of the maxima as it is read for its digest.
    """
    version = model.attrs.get("xmaxid_format")
    if version is None:
        raise InputError(
            "This Dataset is not an xmaxid model, or arithmetic has edited it and dropped its attributes. To fit data, "
            "choose a variable: ds['name'].maxid.fit(). For some places only, pass at=, or select from the result."
        )
    if not isinstance(version, int | np.integer) or not 1 <= version <= FORMAT:
        raise InputError(
            f"This model has format {version}, and this release of xmaxid reads up to format {FORMAT}. Upgrade xmaxid."
        )
    try:
        stored = stored_settings(model)
        intact = _settings_digest(stored) == model.attrs["xmaxid_digest"]
    except (KeyError, TypeError, ValueError):
        intact = False
    edited, variables = ["its settings"], model.variables
    if intact:
        digests = stored["digests"]
        found = {
            name: _digest(variables[name], look if name == "maxima" else None) for name in digests if name in variables
        }
        edited = [name for name, digest in digests.items() if found.get(name) != digest]
    if edited:
        raise InputError(
            f"This model was edited after it was made ({listing(edited, 3)} changed), so its answers would be false. "
            "Use the whole model: for some places only, pass at=, or select from the result."
        )
    return stored


def changed_on_disk(model: xr.Dataset) -> list[str]:
    """What a model still reads from a file, and is no longer what was sealed.

    Nothing, for a model that is edited in memory too: its user knows. Watched values check themselves.
    """
    variables = model.variables
    unread = [name for name, own in variables.items() if not own._in_memory]
    unread = [name for name in unread if variables[name].chunks is None or not is_watched(variables[name].data)]
    digests = read_json(model.attrs["xmaxid_settings"])["digests"]
    if not digests.keys() & set(unread) or digests.keys() - variables.keys():
        return []
    changed = [name for name, digest in digests.items() if _digest(variables[name]) != digest]
    return changed if set(changed) <= set(unread) else []


def is_of_bootstrap(name: object) -> bool:
    return name == "replicate" or str(name).startswith("bootstrap_")


def without_bootstrap(settings: Settings) -> Settings:
    digests = {name: digest for name, digest in (settings.digests or {}).items() if not is_of_bootstrap(name)}
    return replace(settings, bootstrap=None, bootstrap_margin_dims=None, bootstrap_warnings=None, digests=digests)


def fingerprint(settings: Settings) -> str:
    """What identifies a fit, with or without its bootstrap."""
    return _settings_digest(without_bootstrap(settings).stored())
