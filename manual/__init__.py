"""Generates the reference pages from the code. `python -m manual` writes them, and `site/` configures the site."""
