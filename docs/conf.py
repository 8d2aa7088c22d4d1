"""Settings of the manual's site. Building it and reading it need no network."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

from pygments.lexers import TextLexer

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "stonesoup-ssa"
release = version = installed_version(project)
language = "en_GB"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "api_pages", "properties", "mathml"]
exclude_patterns = ["example-plugin", "_ext"]
default_role = "py:obj"

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4

autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
add_module_names = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"
napoleon_google_docstring = napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]

html_theme = "sphinx_rtd_theme"
html_theme_options = {"navigation_depth": 3}
html_title = project
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_show_copyright = html_copy_source = html_domain_indices = False


def link_within_site(app, page, source):
    """The site includes two files that the repository keeps above docs/."""
    source[0] = source[0].replace("(../README.md#start", "(index.md")
    source[0] = source[0].replace("(../CONTRIBUTING.md", "(contributing.md")


def setup(app):
    app.connect("source-read", link_within_site)
    for kind in "csv", "output":
        app.add_lexer(kind, TextLexer)
