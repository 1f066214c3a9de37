"""Sphinx's settings. `make docs` builds the site, and fails on any warning."""

import spectrum_env

project, release = "spectrum-env", spectrum_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
napoleon_google_docstring, napoleon_use_ivar, napoleon_use_rtype = False, True, False
html_theme, html_title, html_show_copyright = "furo", project, False
myst_heading_anchors = 3
default_role = "code"  # Docstrings put code between single backticks.
autodoc_default_options = {"members": True, "member-order": "bysource"}
autodoc_typehints = "none"
maximum_signature_line_length = 400
