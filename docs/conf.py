"""The settings of the manual; docs/development.md has the command that builds it."""

import importlib
import re
import shutil
from pathlib import Path

import sklearn_nhpp

HERE = Path(__file__).parent
MODULES = [
    "stats",
    "decisions",
    "plots",
    "model_selection",
    "metrics",
    "inspection",
    "preprocessing",
    "solvers",
    "datasets",
    "exceptions",
]

project, release = "sklearn_nhpp", sklearn_nhpp.__version__
extensions = ["myst_nb", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
extensions += ["sphinx_gallery.gen_gallery"]
templates_path = ["_templates"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
numpydoc_show_class_members = False

# The tour is kept without its outputs, and is run for each build.
shutil.copy(HERE.parent / "examples" / "tour.ipynb", HERE)
nb_execution_mode, nb_execution_timeout = "force", 300
nb_execution_raise_on_error = True

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(^|[/\\])(?!plot_)[^/\\]*$",
    "abort_on_example_error": True,
    "write_computation_times": False,
}
# The gallery also writes each script as a notebook, which is no page of its own.
exclude_patterns = ["gallery/*.ipynb"]

html_theme = "pydata_sphinx_theme"
html_title = project
html_show_copyright = False
html_static_path, html_css_files = ["_static"], ["tables.css"]


def include_readme(app, page, source):
    """Open the manual with the README, whose links then lead to these pages."""
    if page == "index":
        readme = (HERE.parent / "README.md").read_text(encoding="utf-8")
        readme = re.sub(r"^## Documentation.*?(?=^## )", "", readme, flags=re.M | re.S)
        source[0] = readme.replace("](docs/", "](") + "\n" + source[0]


def write_api_page():
    """List the `__all__` of each public module, so that the page cannot fall behind."""
    lines = ["API reference", "=============", ""]
    for name in ["", *(f".{module}" for module in MODULES)]:
        module = importlib.import_module(project + name)
        lines += [module.__name__, "-" * len(module.__name__), ""]
        lines += [f".. automodule:: {module.__name__}", "", ".. autosummary::"]
        lines += ["   :toctree: api", "   :template: page.rst", "   :nosignatures:", ""]
        lines += [f"   {one}" for one in module.__all__ if one != "__version__"] + [""]
    (HERE / "api.rst").write_text("\n".join(lines), encoding="utf-8")


def setup(app):
    """Write the generated pages."""
    write_api_page()
    app.connect("source-read", include_readme)
