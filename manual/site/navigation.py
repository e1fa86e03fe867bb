"""The site's navigation, which follows the links of docs/index.md. Sphinx warns of a page that it lacks."""

import re
from collections.abc import Iterable

from sphinx.application import Sphinx

EXAMPLES = "manual/site/examples"


def _toctree(entries: list[str], options: str) -> str:
    return "\n".join(["", "", "```{toctree}", options, *entries, "```", ""])


def _sections(index: str, pages: Iterable[str]) -> dict[str, list[str]]:
    """The pages of each folder come in the order in which the index first links to them, and then any others."""

    def within(folder: str) -> list[str]:
        linked = [f"/docs/{page}" for page in re.findall(rf"\]\(({folder}/[\w-]+)\.md[#)]", index)]
        others = [f"/{page}" for page in sorted(pages) if page.rpartition("/")[0] == f"docs/{folder}"]
        return list(dict.fromkeys(linked + others))

    return {
        "Start": ["Overview </README>", "A first lesson </docs/start>"],
        "Guides": [*within("guides"), f"/{EXAMPLES}"],
        "Reference": within("reference"),
        "Method": [*within("method"), "/CONTRIBUTING"],
    }


def _add(app: Sphinx, page: str, source: list[str]) -> None:
    if page == EXAMPLES:
        source[0] += _toctree(["/examples/*"], ":glob:")
    elif page == app.config.root_doc:
        for caption, entries in _sections(source[0], app.env.found_docs).items():
            source[0] += _toctree(entries, f":hidden:\n:caption: {caption}")


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("source-read", _add)
    return {"parallel_read_safe": True}
