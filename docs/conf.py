"""How Sphinx builds the site. The vignettes are copied in, and run."""

import os
import shutil
from pathlib import Path

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml

import fdmix

os.environ["TQDM_DISABLE"] = "1"  # a progress bar is of no use on a finished page

HERE = Path(__file__).parent
shutil.copytree(HERE.parent / "vignettes", HERE / "vignettes", dirs_exist_ok=True)

project = "fdmix"
release = fdmix.__version__
copyright = "2026, the fdmix developers"

extensions = ["myst_nb", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "conf.py"]
templates_path = ["_templates"]
default_role = "py:obj"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented"
python_use_unqualified_type_names = True
autodoc_member_order = "groupwise"
autodoc_default_options = {"members": True, "inherited-members": True}
# Some file systems do not tell this page from fdmix.backtest.
autosummary_filename_map = {"fdmix.Backtest": "fdmix.Backtest-class"}

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "cache"
nb_execution_timeout = 300
nb_execution_raise_on_error = True

html_theme = "furo"
html_title = "fdmix"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]


def hide_axes(app, doctree, name):
    """A plot returns its axes, and a notebook prints them above the picture."""
    for block in list(doctree.findall(nodes.literal_block)):
        if block.astext().startswith(("<Axes", "array([[<Axes", "<matplotlib.")):
            block.parent.remove(block)


def hide_constructors(app, what, name, obj, options, signature, returns):
    """Results such as Forecast are returned by functions, and not built by users."""
    return ("", None) if (signature or "").startswith(("(_", "(*args")) else None


def skip_foreign(app, what, name, obj, skip, options):
    """scikit-learn documents the methods that our estimators inherit from it."""
    return True if (getattr(obj, "__module__", None) or "").startswith("sklearn") else None


def write_formula(translator, node):
    """Browsers draw MathML themselves, so the site needs no script and no network."""
    block = isinstance(node, nodes.math_block)
    formula = tex2mathml(node.astext(), as_block=block)
    translator.body.append(f'<div class="formula">{formula}</div>' if block else formula)
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_formula, None), (write_formula, None))
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("autodoc-skip-member", skip_foreign)
    app.connect("doctree-resolved", hide_axes)
