"""The manual as a site. `make docs` builds it from the top of the repository, so that the pages' links hold on both."""

import json
import os
import shutil
from pathlib import Path

import sphinx_autosummary_accessors
from sphinx.util import logging

import xmaxid
from xmaxid.plot.accessor import Plots
from xmaxid.plot.gauge_evidence import DataPlots
from xmaxid.plot.tree_accessor import TreePlots

DOCS = Path(__file__).resolve().parent
REAL_DATA = DOCS.parents[1] / "shared" / "data"
WITHOUT_REAL_DATA = "4_grid_on_a_cluster"  # HadEX3 is not in that folder.

project = "xmaxid"
release = xmaxid.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_autosummary_accessors",
    "sphinx_copybutton",
]

root_doc = "README"
include_patterns = ["*.md", "docs/*.md", "docs/reference.rst", "docs/reference/*.rst", "examples/*.ipynb"]
exclude_patterns = [".*", "build"]
myst_heading_anchors = 4
smartquotes = False  # They would turn the two hyphens of an option into a dash.

templates_path = [sphinx_autosummary_accessors.templates_path]
default_role = "literal"
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
# autodoc cannot look through a property, and would not find `Dataset.maxid.plot.trend`.
xmaxid.DataAccessor.plot = DataPlots
xmaxid.ModelAccessor.plot = Plots
xmaxid.TreeAccessor.plot = TreePlots

nb_execution_mode = "force"  # A cache would notice a changed notebook, but not a changed package.
nb_execution_in_temp = True
nb_execution_timeout = 900
nb_execution_raise_on_error = True
nb_merge_streams = True
# The notebooks' kernels inherit these.
os.environ["XMAXID_OFFLINE"] = "1"
os.environ["DASK_XMAXID__PROGRESS"] = "False"
os.environ.setdefault("PYTHONWARNINGS", "ignore:IProgress not found")
if REAL_DATA.is_dir():
    os.environ.setdefault("XMAXID_DATA", str(REAL_DATA))

html_theme = "furo"
html_title = f"xmaxid {release}"
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
html_show_copyright = False
html_sourcelink_suffix = ""


def add_contents(app, name, source):
    """The README is the home page. The site's menu is added here, since a git host would show it as code."""
    if name == root_doc:
        source[0] += "\n" + (DOCS / "site" / "contents.md").read_text("utf-8")


def check_notebook(app, doctree):
    """Warn, which fails the build, if a plot drew nothing, or if in CI a notebook did not find its real data."""
    name = app.env.docname
    if not name.startswith("examples/") or app.config.nb_execution_mode == "off":
        return
    executed = Path(app.env.mystnb_config.output_folder, f"{name}.ipynb")
    cells = [cell for cell in json.loads(executed.read_text("utf-8"))["cells"] if cell["cell_type"] == "code"]
    logger = logging.getLogger(__name__)
    for cell in cells:
        code = "".join(cell["source"])
        figures = sum("image/png" in output.get("data", {}) for output in cell["outputs"])
        if figures != (code.count(".plot.") or code.count("plt.subplots(")):
            logger.warning("This cell drew %d figures: %s", figures, code, location=name)
    printed = "".join("".join(output.get("text", "")) for cell in cells for output in cell["outputs"])
    if os.environ.get("CI") and "synthetic" in printed and executed.stem != WITHOUT_REAL_DATA:
        logger.warning("The notebook did not find its real data, and used synthetic data.", location=name)


def add_index(app, error):
    """A browser or a server looks for the home page under the name index.html."""
    if error is None:
        shutil.copy(app.outdir / f"{root_doc}.html", app.outdir / "index.html")


def setup(app):
    app.connect("source-read", add_contents)
    app.connect("doctree-read", check_notebook)
    app.connect("build-finished", add_index)
