"""Sphinx's settings. scripts/docs builds the site."""

import sys
from pathlib import Path

import ldaspark

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "ldaspark"
release = ldaspark.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxarg.ext",
    "api_reference",
    "offline_math",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3  # the same anchors as on a code host

smartquotes = False  # or --flag would get a dash
default_role = "py:obj"
add_module_names = False
autodoc_member_order = "groupwise"
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"ldaspark {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False
html_static_path = ["site/style.css"]
html_css_files = ["style.css"]
