"""The documentation site: `make docs`. Its sources are the checkout's own pages, so their links hold in both."""

from pygments.lexers.python import PythonLexer
from sphinx.highlighting import lexers

from stdroute import __version__

project, release = "stdroute", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "CONTRIBUTING.md", "config", "config/README.md", "docs", "docs/*.md", "docs/*.rst"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
lexers["snakemake"] = PythonLexer()
