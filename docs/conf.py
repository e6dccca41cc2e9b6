"""Sphinx's settings for the manual."""

from __future__ import annotations

import re
from typing import Any

import banachvi

project, release = "banachvi", banachvi.__version__
copyright = "2026, the banachvi developers"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
html_theme, html_title = "furo", "banachvi"
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "code"
napoleon_use_ivar = True
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False


def escape_formulas(
    _app: Any, _kind: str, _name: str, _obj: Any, _options: Any, lines: list[str]
) -> None:
    """Docstrings are plain text, in which ||x||_* is a norm and not reStructuredText's markup."""
    for index, line in enumerate(lines):
        parts = line.split("`")
        parts[::2] = [re.sub(r"([|*]|_(?!\w))", r"\\\1", text) for text in parts[::2]]
        lines[index] = "`".join(parts)


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)
