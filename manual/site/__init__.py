"""The manual as a site: the settings of Sphinx, and two extensions that let the pages stay plain Markdown."""
