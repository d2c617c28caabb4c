"""Sphinx's settings. `python run.py docs` builds the site."""

import sys
from pathlib import Path

import merge_env

sys.path.insert(0, str(Path(__file__).parent / "tools"))

project = "merge-env"
author = copyright = "The merge-env developers"
release = merge_env.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx_copybutton",
    "from_source",
    "mathml",
]
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]  # as GitHub reads it
myst_heading_anchors = 3
default_role = "literal"
highlight_language = "none"
autodoc_member_order = "bysource"
autodoc_inherit_docstrings = False
autodoc_typehints = "none"
copybutton_prompt_text = "$ "
copybutton_line_continuation_character = "\\"
suppress_warnings = ["toc.not_included"]  # tests/docs knows which pages the sidebar leaves out
toc_object_entries_show_parents = "hide"

html_math_renderer = "mathml"
html_theme = "furo"
html_title = f"merge-env {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = False
