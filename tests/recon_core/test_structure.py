"""A new kind of sampling or coupling must not need a branch in code that is not its own."""

import re
from pathlib import Path

import recon_core

CORE = Path(recon_core.__file__).parent


def files_that_match(pattern):
    return [str(path.relative_to(CORE)) for path in CORE.rglob("*.py") for _ in re.findall(pattern, path.read_text())]


def test_only_what_takes_a_callers_arrays_asks_whether_a_sampling_is_a_grid():
    asking = r"(trajectory|points) is (not )?None|isinstance\(.*\b(Grid|Trajectory)\b|is_(off_)?grid"
    assert sorted(files_that_match(asking)) == ["inputs.py", "mapping.py"]


def test_no_coupling_is_compared_with_a_string():
    assert (
        files_that_match(r"(coupling|joint|counter|\.kind(?<!dtype.kind))\s+(==|!=|in|not in)\s+\(?(None, )?\"") == []
    )
