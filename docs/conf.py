"""The documentation site: python -m sphinx -W docs build/html"""

import re
import shutil
from pathlib import Path

import numpy.typing
from sphinx.pycode.parser import VariableCommentPicker

# Sphinx would spell out the whole union behind this alias. It is replaced before the package imports it.
numpy.typing.ArrayLike = type("ArrayLike", (), {"__module__": "numpy.typing"})

from qiskit_lindblad import __version__  # noqa: E402

DOCS = Path(__file__).parent

project, release, copyright = "qiskit-lindblad", __version__, "the qiskit-lindblad developers"
extensions = [
    "myst_nb",
    "qiskit_sphinx_theme",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
]
html_theme, html_title = "qiskit-ecosystem", f"{project} {release}"
templates_path, exclude_patterns = ["_templates"], ["_templates"]

myst_enable_extensions = ["dollarmath"]

# The tests run the tutorials, and the site shows their stored output.
nb_execution_mode, myst_heading_anchors = "off", 3
default_role, napoleon_use_ivar, autodoc_member_order = "py:obj", True, "groupwise"
autodoc_typehints, autodoc_typehints_description_target = "description", "documented"

# The overloads of `learn` and its like serve type checkers. Readers want the real arguments, with their defaults.
VariableCommentPicker.add_overload_entry = lambda self, function: None

# Sphinx reads only what lies below this folder.
shutil.copytree(
    DOCS.parent / "tutorials", DOCS / "tutorials", dirs_exist_ok=True, ignore=shutil.ignore_patterns(".*")
)


def link_tutorials(app, name, source):
    source[0] = source[0].replace("](../tutorials/", "](tutorials/").replace("](../docs/", "](../")


def escape_kets(app, what, name, thing, options, lines):
    """reStructuredText takes the bar of a ket in running text for markup."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith(">>>"):
            lines[i] = re.sub(r"(?<![`|])\|(?=[01+]+i?⟩|a_PQ\||h_P\|)", r"\\|", line)


def setup(app):
    app.connect("source-read", link_tutorials)
    app.connect("autodoc-process-docstring", escape_kets)
