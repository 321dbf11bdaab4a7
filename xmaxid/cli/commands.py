"""What `xmaxid fit`, `demo` and `screen` do: from files to results."""

import os
from argparse import Namespace
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr

from xmaxid import catalog
from xmaxid.archives.opening import open_archive
from xmaxid.archives.reading_options import Options
from xmaxid.cli.answers import find, say_model
from xmaxid.cli.covariate_options import open_covariate
from xmaxid.cli.places import open_places
from xmaxid.cli.results_folder import results_folder
from xmaxid.cli.suspects import say_suspects
from xmaxid.errors import Argument, InputError, Message, listing, noted_warnings, warn
from xmaxid.fitting.days import has_days
from xmaxid.fitting.margin_options import MarginOptions
from xmaxid.gauge_checks.screened import screened
from xmaxid.maxima.attributes import with_warnings
from xmaxid.maxima.block_maxima import needs_block_maxima
from xmaxid.model.days import with_storms
from xmaxid.model.model import Model
from xmaxid.model.saving import save
from xmaxid.model.tree import ModelTree
from xmaxid.parallel import compute
from xmaxid.products.changes import with_p_values
from xmaxid.scene.arguments import periods
from xmaxid.scene.scene import At, Where

_READING = ("variable", "stations", "units", "decimal", "day_first", "keep_flagged", "columns", "encoding")
_BLOCKS = ("months", "window", "reduce", "across", "min_coverage", "stamps", "running_totals")
_IMPLIED = {"months": "season", "window": "window"}
_MARGINS = ("margins", "distribution", "trend", "location", "log_scale", "shape", "form", "outliers")
_FITTING = ("years", "member_dim", "minima", *_MARGINS, "model", "log_range", "free", "pairs", "cutoff")
_MAPS = ("return_levels.nc", "return_levels.png", "dependence_range.nc", "dependence_range.png")
_RESULTS = ("fit.nc", "report.html", *_MAPS)
_FOOTPRINT = "demo_footprint.png"


def _given(arguments: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name, None)) is not None}


def fit(arguments: Namespace) -> None:
    options = _given(arguments, _FITTING) | {"shape_penalty": arguments.shape_penalty}
    options["fixed"] = dict(arguments.fixed) or None
    if arguments.trend in ("none", "None"):
        options["trend"] = None
    with _run(arguments) as scratch:
        with noted_warnings() as of_files:
            data = _open(arguments)
        data = with_warnings(data, [_without_folders(warning, arguments) for warning in of_files])
        blocks = _given(arguments, _BLOCKS)
        is_daily = needs_block_maxima(data)
        if blocks and not is_daily:
            given = [part for name in blocks for part in (Argument(name), ", ")]
            raise InputError("The data has one value a year already. Leave out ", *given, "which is for daily data.")
        by = arguments.by or []
        if arguments.days:
            options |= _options_of_days(data, blocks) | {"screen": arguments.screen}
        elif is_daily:
            if "window" not in blocks:
                remedy = Message("Name a ", Argument("window"), " for the worst span of each year")
                MarginOptions(**_given(arguments, ("distribution",))).require_extremes(remedy)
            by = [*by, *(dim for name, dim in _IMPLIED.items() if len(blocks.get(name, ())) > 1 and dim not in by)]
            # An option that is given once adds no dimension.
            blocks |= {name: blocks[name][0] for name in ("months", "window") if len(blocks.get(name, ())) == 1}
            if arguments.screen:
                steps = _given(arguments, ("stamps", "running_totals", "across"))
                data = screened(data, blocks.get("months"), arguments.years, **steps, progress=arguments.progress)
            data = data.maxid.block_maxima(**blocks, minima=bool(arguments.minima))
        options["by"] = by or None
        reading = _given(arguments, ("decimal", "day_first", "encoding"))
        options["covariates"] = {name: open_covariate(file, like=data, **reading) for name, file in arguments.covariate}
        _fit_and_write(data, options, arguments, scratch)


def _options_of_days(data: xr.DataArray, blocks: Mapping[str, Any]) -> dict[str, Any]:
    """What `fit` takes of the options for daily data."""
    if not has_days(data):
        raise InputError("--days needs daily or finer data, and these are not. Leave it out.")
    if windows := [name for name in ("window", "reduce", "across") if name in blocks]:
        remedy = "Leave that out, and ask the saved model, as in fit.maxid.return_level(100, window=3)."
        raise InputError("With --days one model serves all windows, and takes no ", Argument(windows[0]), ". ", remedy)
    if steps := [name for name in ("stamps", "running_totals") if name in blocks]:
        raise InputError("--days takes no ", Argument(steps[0]), ". Give it a file of daily values.")
    months, *others = blocks.get("months", [None])
    if others:
        raise InputError("A model of days has one season. Give --months once, and run the command again for the next.")
    return {**blocks, "months": months}


def screen(arguments: Namespace) -> None:
    data = _open(arguments)
    say_suspects(data, data.maxid.screen(**_given(arguments, ("stamps", "running_totals"))))


def _open(arguments: Namespace) -> xr.DataArray:
    name, *others = arguments.files
    reading = _given(arguments, _READING)
    if name in catalog.entries() and not (others or any(reading.values()) or os.path.exists(name)):
        return catalog.load(name)
    return open_archive(arguments.files, **reading)


def _without_folders(warning: str, arguments: Namespace) -> str:
    """Models and reports are passed on, so they name the user's files but not where those lie."""
    paths = [Path(name).expanduser().absolute() for name in (*arguments.files, arguments.stations) if name]
    folders = {str(folder) for path in paths for folder in path.parents if folder.name}
    for folder in sorted(folders, key=len, reverse=True):
        warning = warning.replace(folder + os.sep, "")
    return warning


def demo(arguments: Namespace) -> None:
    from xmaxid.cli.demo_footprint import write_footprint

    print("The sample is synthetic: its stations are made up, and its values are simulated.\n")
    with _run(arguments, _FOOTPRINT) as scratch:
        _fit_and_write(catalog.load("sample"), {"log_range": "alt + year"}, arguments, scratch)
        print(f"\nFitting a model of days to synthetic rain, to map one storm in {_FOOTPRINT}.", flush=True)
        write_footprint(scratch / _FOOTPRINT, arguments.progress, arguments.predictive)


def _run(arguments: Namespace, *more_results: str) -> AbstractContextManager[Path]:
    periods(arguments.periods)
    names = [*getattr(arguments, "files", ()), getattr(arguments, "stations", None), arguments.at]
    names += [name for _, spec in getattr(arguments, "covariate", ()) for name in (spec, spec.rpartition(":")[0])]
    return results_folder(arguments, (*_RESULTS, *more_results), names)


def _fit_and_write(data: xr.DataArray, options: Mapping[str, Any], arguments: Namespace, folder: Path) -> None:
    from xmaxid.cli.report.files import write_pages, write_tree_pages
    from xmaxid.plot.questions import margins_have_a_map

    progress = arguments.progress
    reading = Options(**_given(arguments, ("decimal", "encoding")))
    places = None if arguments.at is None else open_places(arguments.at, reading)
    dataset = data.maxid.fit(progress=progress, **options)
    tree = ModelTree.read(dataset) if isinstance(dataset, xr.DataTree) else None
    named = {tree.labels.name(key): one for key, one in tree.models.items()} if tree else {"": dataset}
    read = {name: Model.read(one) for name, one in named.items()}
    found = find(read, arguments)
    models = list(read.values())
    model = models[0]
    say_model(dataset, model)

    levels = ranges = None
    if unused := [name for name in options.get("covariates", ()) if not any(name in m.names for m in models)]:
        warn(f"No formula uses the covariate {listing(unused)}. Name it in --trend, --location or --log-range.")
    has_map = model.can_have_dependence and len(model.layout.site_dims) == 1
    at = "map" if places is None and has_map else places
    if model.has_distribution:
        ask = partial(dataset.maxid.return_level, sorted(set(arguments.periods)), predictive=arguments.predictive)
        levels_at = at if places is not None or all(map(margins_have_a_map, models)) else None
        names = {name for one in models for name in one.margin_names}
        levels = _mapped(tree or model, models, ask, levels_at, names, "return levels", progress)
        save(levels, folder / "return_levels.nc")
    if with_storms(model).has_dependence:
        names = {name for one in models for name in one.range_names}
        ranges = _mapped(tree or model, models, dataset.maxid.dependence_range, at, names, "dependence range", progress)
        save(ranges, folder / "dependence_range.nc")
    save(dataset, folder / "fit.nc")
    if tree:
        write_tree_pages(folder, tree, found, levels, ranges)
    else:
        write_pages(folder, dataset, found[""], levels, ranges)


def _mapped(
    whole: Model | ModelTree,
    models: Sequence[Model],
    ask: Callable[..., xr.Dataset],
    at: At,
    names: set[str],
    what: str,
    progress: bool | None,
) -> xr.Dataset:
    """An answer in the first and the last year that all models reach; at the sites, if a covariate has no map.

    It holds the p-value of the change between the two years.
    """
    when = {}
    if any(model.varies_in_time(name) for model in models for name in names if name in model.names):
        years = [model.years_with_data for model in models]
        when["year"] = sorted({int(max(map(min, years))), int(min(map(max, years)))})
    try:
        answer = ask(at=at, progress=progress, **when)
    except InputError as error:
        if isinstance(at, xr.Dataset):
            raise
        warn(f"No map of the {what} can be made, so the result is for the fitted sites. ", error.message)
        answer, at = ask(progress=progress, **when), None
    if when:
        answer = with_p_values(whole, answer, Where(at, when), progress)
    (answer,) = compute(answer, label=f"Computing the {what}", progress=progress)
    return answer
