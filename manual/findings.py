"""docs/reference/findings.md, from `recon_core.known_findings`."""

from collections.abc import Iterator

from manual.markdown import from_plain, link, sentence, table
from recon_core.known_findings import GROUPS, Check

_START = """
# Findings

A finding is one thing that a check found in a scan. Look it up here by its code, or by the words in bold, which are
those of the [viewer](viewer.md). The gravest severity among an image's findings is its
[verdict](../method/checks.md#the-verdict), and [checks on the data](../method/checks.md) says what can pass unseen.

A result that stored only the text of a warning gets the code `other`, which is doubtful, if no check gives that text.
"""

_SECTIONS = {
    "samples": "## Faults in the samples",
    "headers": "## Headers that contradict the data",
    "maps": "## Parameter maps\n\nA [map](maps.md) has one finding of each code that its frames have, and "
    "these. They do not count against the frames' images.",
    "remarks": "## Remarks\n\nThese are about what no image used, and go to the log. So do warnings about a "
    "connection, such as late lines.",
}


#: What to call a page whose file name will not do.
_PAGE_NAMES = {"reference/epi.md": "EPI", "reference/siemens.md": "Siemens"}


def _row(code: str, check: Check) -> list[str]:
    found = f"**{sentence(from_plain(check.found))}** {sentence(check.sign)}"
    name = _PAGE_NAMES.get(check.page.partition("#")[0], "")
    action = sentence(check.action) + (f" See {link(check.page, name)}." if check.page else "")
    return [f"`{code}`", check.severity, found, action]


def blocks() -> Iterator[str]:
    yield _START
    for group, checks in GROUPS.items():
        yield _SECTIONS[group]
        yield table(("Code", "Severity", "What was found", "What happens"), [_row(*item) for item in checks.items()])
