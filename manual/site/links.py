"""Makes links to any file of the checkout work on the site, and warns of links that would fail on a code host."""

import posixpath

from docutils import nodes
from sphinx.addnodes import download_reference, pending_xref
from sphinx.application import Sphinx
from sphinx.util.logging import getLogger

from manual.site.navigation import EXAMPLES

log = getLogger(__name__)

_BEFORE_DOWNLOADS = 400  # Sphinx collects them at the default priority, 500


def _show_program(app: Sphinx, page: str, source: list[str]) -> None:
    if page.startswith("examples/"):
        source[0] = f"# {posixpath.basename(page)}.py\n\n````python\n{source[0]}````\n"


def _offer_file(app: Sphinx, link: pending_xref) -> None:
    """MyST takes every .md and .py file for a page. One that is not is copied to the site, as other files are."""
    for suffix in app.config.source_suffix:
        if (app.srcdir / (path := link["reftarget"] + suffix)).is_file():
            link.replace_self(download_reference("", "", *link.children, reftarget=f"/{path}", refdoc=link["refdoc"]))
            return


def _check_links(app: Sphinx, tree: nodes.document) -> None:
    """MyST would look up a link that names no file among all pages and labels, as a code host does not."""
    for link in list(tree.findall(pending_xref)):
        target = link["reftarget"]
        if link["refdomain"] == "doc":
            if target not in app.env.found_docs:
                _offer_file(app, link)
        elif posixpath.normpath(posixpath.join(posixpath.dirname(link["refdoc"]), target)) == "examples":
            link.attributes.update(refdomain="doc", reftarget=EXAMPLES, reftargetid=None)
        else:
            log.warning("the link to %r names no file and no heading", target, location=link)
            link.replace_self(link.children)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _show_program)
    app.connect("doctree-read", _check_links, priority=_BEFORE_DOWNLOADS)
    return {"parallel_read_safe": True}
