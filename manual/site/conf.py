"""Sphinx's settings. Its source is the whole checkout, so that a relative link means the same as on a code host."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[2]))

project = "bayesrecon"
extensions = ["myst_parser", "manual.site.navigation", "manual.site.links"]

root_doc = "docs/index"
source_suffix = {".md": "markdown", ".py": "markdown"}  # `links` makes a page of each example
include_patterns = ["docs/**", "README.md", "CONTRIBUTING.md", "examples/*.py", "manual/site/examples.md"]
exclude_patterns = [".*", "build", "data", "out", "docs/**.py"]

myst_heading_anchors = 6
smartquotes = False  # they would turn the two hyphens of a flag into a dash
highlight_language = "text"

html_theme = "furo"
html_title = "bayesrecon"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_extra_path = ["index.html"]
html_copy_source = False
html_use_index = False
html_show_copyright = False
html_show_sphinx = False
html_theme_options: dict[str, object] = {"top_of_page_buttons": []}
