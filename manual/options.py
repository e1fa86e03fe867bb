"""docs/reference/options.md, from the fields of `Settings`."""

import math
from collections.abc import Iterator

from manual.markdown import either, from_plain, sentence, table
from recon_core.settings import OPTIONS, Option

_START = """
# Options

These options steer a reconstruction. All have defaults, and `auto` (in Python: `None`) chooses from the scan.
σ is the noise standard deviation of each real part of a sample. An option has one name everywhere:

| Where | Written as |
|---|---|
| On the [command line](commands.md) | `--max-steps 500`; a switch is `--phase` or `--no-phase` |
| In a [TOML file](#from-a-file) | `max-steps = 500` |
| In a Gadgetron [chain](gadgetron.md#in-a-chain-of-your-own) | `<property name="max-steps" value="500"/>` |
| In a [scanner's JSON](server.md#choosing-options) | `"maxsteps": 500` |
| In [Python](python.md) | `max_steps=500`, as a keyword or in a [`Settings`](python.md#settings) for several calls |

In files and messages, letter case, `-` and `_` are ignored.
"""

_END = """
## Options that do not go together

`prior-file` with another prior than `learned` is an error, and so is `prior-width` with `learned`. A client that
chooses its own prior drops the server's values of those two where they do not apply. Other options that change nothing,
such as `wavelet` under `tv`, draw a warning.

## From a file

`--config FILE` reads lines such as `prior = "tv"` and `max-steps = 2000`, and `--config NAME` a
[preset](server.md#choosing-options). Flags override either. A byte-order mark, UTF-16 and any line ends are
accepted.
"""

_SECTIONS = {
    "What the result holds": "credible-interval posterior-samples contrast-recovery lesion-size phase "
    "intensity-correction",
    "Parameter maps": "fit echo-times inversion-times b-values venc",
    "The scan": "motion joint reuse-calibration trajectory-units gradient-delays shots-per-frame noise-std "
    "virtual-coils map-sets",
    "The prior": "prior prior-weight prior-width prior-file wavelet wavelet-levels image-model widening",
    "Sampling": "sampler seed precision max-steps burn-in max-seconds coupling augmentation threads",
}
_NOTES = {
    "Parameter maps": "A list is written `10,30,50`. Between semicolons, a comma is a decimal one, so that "
    "`4,5;9` is 4.5 and 9."
}


def _number(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.10g}"


def _values(option: Option) -> str:
    if option.choices:
        return f"It takes {either(option.choices)}."
    if option.kind in (int, float, tuple) and math.isfinite(option.maximum):
        span = f"{_number(option.minimum)} to {_number(option.maximum)}"
        return f"Each is from {span}." if option.kind is tuple else f"It takes {span}."
    return ""


def _row(option: Option) -> list[str]:
    default = "auto" if option.default is None else str(option.default).lower()
    meaning = filter(None, (sentence(from_plain(option.help)), _values(option), option.more))
    return [f"`{option.name}`", f"`{default}`", " ".join(meaning)]


def blocks() -> Iterator[str]:
    yield _START
    left = {option.name: option for option in OPTIONS}
    for title, names in _SECTIONS.items():
        yield f"## {title}"
        yield table(("Option", "Default", "Meaning"), [_row(left.pop(name)) for name in names.split()])
        yield _NOTES.get(title, "")
    if left:
        raise LookupError(f"manual/options.py has no section for {', '.join(left)}")
    yield _END
