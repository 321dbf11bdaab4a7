"""The table of speed leaves nothing out. No job is run here."""

import inspect
import re

import xmaxid
from benchmarks.speed.inputs import INPUTS
from benchmarks.speed.jobs import JOBS
from xmaxid.cli.command_line import parser
from xmaxid.plot.accessor import Plots
from xmaxid.plot.gauge_evidence import DataPlots
from xmaxid.plot.tree_accessor import TreePlots


def functions(owner, module="xmaxid"):
    members = inspect.getmembers(owner, inspect.isfunction)
    return {name for name, own in members if not name.startswith("_") and own.__module__.startswith(module)}


def test_every_public_method_figure_and_command_has_a_job():
    model = functions(xmaxid.ModelAccessor)
    public = {
        "xmaxid.": functions(xmaxid),
        "xmaxid.plot.": functions(xmaxid.plot),
        "xmaxid.catalog.": functions(xmaxid.catalog, "xmaxid.catalog") - {"entries"},
        "data.": functions(xmaxid.DataAccessor),
        "data.plot.": functions(DataPlots),
        "": model - {"fit", "fit_margins", "block_maxima"},  # On a model these only say to choose a variable.
        "tree.": functions(xmaxid.TreeAccessor) - model,
        "plot.": functions(Plots) | functions(TreePlots),
        "xmaxid ": re.findall(r"^ {4}(\w+)", parser().format_help(), re.MULTILINE),
    }
    assert {job.public_name for job in JOBS} == {prefix + name for prefix, names in public.items() for name in names}


def test_each_job_has_its_own_row_and_runs_wherever_it_has_a_target():
    assert len({job.name for job in JOBS}) == len(JOBS)
    for job in JOBS:
        assert job.inputs and set(job.targets) <= job.inputs <= {source.name for source in INPUTS}, job.name
