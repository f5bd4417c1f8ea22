"""Sphinx's settings. The build needs no network, and neither do its pages."""

from sphinx import addnodes

import mpxr

project, author, release = "mpxr", "The mpxr developers", mpxr.__version__
copyright = author
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title, html_show_sourcelink = "furo", f"mpxr {release}", False
myst_heading_anchors = 3
default_role = "literal"  # docstrings put code between single backticks
smartquotes = False  # docstrings quote strings that users will copy
napoleon_use_param = napoleon_use_rtype = False  # or arguments that share a description would each repeat it
autodoc_typehints = "none"
autodoc_member_order = "alphabetical"
toc_object_entries_show_parents = "hide"

# Users reach these classes only through the accessor, so they appear under the names that users type.
_ACCESSORS = {"Accessor": "Dataset.mpp", "Plot": "Dataset.mpp.plot"}


def _name_accessors(app, doctree):
    for signature in doctree.findall(addnodes.desc_signature):
        if name := _ACCESSORS.get(signature.get("fullname")):
            signature.children = []
            signature += addnodes.desc_name(name, name)
            signature["_toc_name"] = name


def _escape_bars(app, what, name, member, options, lines):
    """In a docstring |W| is an area, and not a substitution."""
    lines[:] = [line if line.lstrip().startswith(">>>") else line.replace("|", r"\|") for line in lines]


def setup(app):
    app.connect("doctree-read", _name_accessors, priority=400)  # before the table of contents is collected
    app.connect("autodoc-process-docstring", _escape_bars)
