"""Builds the manual as a site: `sphinx-build -W docs build/site`."""

project = html_title = "odp"
extensions = ["myst_parser"]
exclude_patterns = ["scripts"]
html_theme = "furo"
html_show_copyright = False
myst_heading_anchors = 3
myst_enable_extensions = []
highlight_language = "text"
