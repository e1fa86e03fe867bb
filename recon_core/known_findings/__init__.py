"""Every kind of finding by its code, in the groups in which docs/reference/findings.md lists them."""

from .check import VERDICTS, Check, Verdict
from .headers import HEADERS
from .maps import MAPS
from .remarks import REMARKS
from .samples import SAMPLES

__all__ = ["CHECKS", "GROUPS", "VERDICTS", "Check", "Verdict"]

GROUPS = {"samples": SAMPLES, "headers": HEADERS, "maps": MAPS, "remarks": REMARKS}

#: The gravest come first, since a warning may hold the wording of a milder check too.
CHECKS: dict[str, Check] = {
    code: check
    for severity in reversed(VERDICTS)
    for group in GROUPS.values()
    for code, check in group.items()
    if check.severity == severity
}
