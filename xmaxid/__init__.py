"""Spatial climate extremes for xarray. Importing it adds `.maxid` to every DataArray, Dataset and DataTree."""

from xmaxid import catalog, plot
from xmaxid.accessors.data import DataAccessor
from xmaxid.accessors.model import ModelAccessor
from xmaxid.accessors.tree import TreeAccessor
from xmaxid.archives.opening import open_archive
from xmaxid.errors import FitWarning, InputError
from xmaxid.fitting.known import make_model
from xmaxid.model.saving import save
from xmaxid.products.density import pair_log_density
from xmaxid.studies.comparison import compare
from xmaxid.studies.difference import difference
from xmaxid.studies.evaluation import evaluate
from xmaxid.studies.global_warming import warming
from xmaxid.studies.projection import project
from xmaxid.studies.study import study
from xmaxid.studies.synthesis import synthesize
from xmaxid.studies.tables import table
from xmaxid.version import __version__

__all__ = [
    "DataAccessor",
    "FitWarning",
    "InputError",
    "ModelAccessor",
    "TreeAccessor",
    "__version__",
    "catalog",
    "compare",
    "difference",
    "evaluate",
    "make_model",
    "open_archive",
    "pair_log_density",
    "plot",
    "project",
    "save",
    "study",
    "synthesize",
    "table",
    "warming",
]
