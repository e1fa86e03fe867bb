"""What is known of one kind of finding."""

from typing import Literal, NamedTuple

#: Sound: nothing bears on the image. Mended: a fault was corrected, and the uncertainty map allows for what it cost.
#: Doubtful: a fault remains or is suspected, and the map does not cover it.
Verdict = Literal["sound", "mended", "doubtful"]
VERDICTS: tuple[Verdict, ...] = ("sound", "mended", "doubtful")


class Check(NamedTuple):
    """`found` and `done` are for a radiographer, as in "Found: <found>. Done: <done>."; the rest is for the manual."""

    severity: Verdict
    wording: str  #: a phrase by which its warning is known in a result that stored the text alone
    found: str = ""  #: a noun phrase in plain words, in lower case and without a full stop
    done: str = ""  #: what was done about it, as a clause of the same kind
    sign: str = ""  #: how the fault shows in the data, in Markdown; it follows `found`, and does not repeat it
    action: str = ""  #: what the reconstruction does then, in Markdown
    page: str = ""  #: the page that explains it, below docs/, if there is one
