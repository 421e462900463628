"""Sphinx's settings for the manual."""

from fermat_jax import __version__

project, release = "fermat_jax", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
myst_heading_anchors = 3
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
# The annotations are mostly `Any` or shapes, and the docstrings say what each argument takes.
autodoc_typehints = "none"
napoleon_use_ivar = True
