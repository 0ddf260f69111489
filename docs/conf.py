"""How Sphinx builds the manual. The site needs no network, and its search works from a folder."""

from alpha_ewm import __version__

project = "alpha-ewm"
html_title = f"alpha-ewm {__version__}"
html_theme = "furo"
html_show_copyright = html_copy_source = html_domain_indices = html_use_index = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

myst_heading_anchors = 3
autodoc_member_order = "bysource"
add_module_names = False
autodoc_typehints = "none"
napoleon_google_docstring = False
napoleon_use_ivar = True
strip_signature_backslash = True  # Keeps the last character of `answer_`.
smartquotes = False
napoleon_use_param = napoleon_use_rtype = False
# Docstrings mark names with single backticks.
default_role = "literal"
