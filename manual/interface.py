"""docs/reference/python.md, from the names in `__all__` of the public packages."""

import importlib
import pkgutil
from collections import Counter
from collections.abc import Iterator

from manual.definitions import definition_blocks
from manual.markdown import anchor, table

PACKAGES = (
    "recon_core",
    "recon_core.simulation",
    "recon_core.baselines",
    "gadgets",
    "gadgets.export",
    "gadgets.pipeline",
    "gadgets.regions",
)

_START = """
# Python interface

`gadgets` works on files, and `recon_core` on arrays. Most programs need only
[`gadgets.reconstruct_file`](#reconstruct_file) or [`recon_core.reconstruct`](#reconstruct), and the
[guide to Python](../guides/python.md) shows both at work. Where a function takes `**options`, every
[option](options.md) is a keyword. Bad input raises [`ReconError`](#reconerror). In signatures, `np` is NumPy, `Name`
is a path, and `Progress` is a function of the work that is done and the most that there may be.
"""

#: The names of each section, by package. `*` stands for those of the package that no earlier section has.
_SECTIONS = {
    "From a file": {"gadgets": "reconstruct_file load_result"},
    "From arrays": {
        "recon_core": "reconstruct reconstruct_volume reconstruct_frames reconstruct_repetitions reconstruct_epi "
        "reconstruct_bands"
    },
    "Results": {"recon_core": "Reconstruction Diagnostics Finding Pose"},
    "Parameter maps": {"recon_core": "reconstruct_map fit_map ParameterMap"},
    "Regions of an array": {"recon_core": "measure_regions circle box Estimate"},
    "Regions of a stored result": {"gadgets.regions": "measure_result *"},
    "Planning a scan": {"gadgets": "plan_file", "recon_core": "plan_scan Forecast Outcome"},
    "Simulation": {"recon_core.simulation": "simulate_kspace SimulatedSlice shepp_logan brain regular_lines_mask *"},
    "Methods to compare with": {"recon_core.baselines": "zero_filled *"},
    "Writing results": {"gadgets.export": "export_result open_outputs *"},
    "A stream of acquisitions": {"gadgets.pipeline": "reconstruct_scan *"},
    "A prior or a fit of your own": {"recon_core": "Prior ProximalPrior Fit"},
    "Settings, errors and the rest": {"recon_core": "Settings ReconError SettingsError *", "gadgets": "*"},
}

#: A constant has no docstring.
_CONSTANTS = {
    "recon_core.__version__": "The release, as text.",
    "recon_core.simulation.MASK_KINDS": "The names of the masks that `sampling_mask` makes, as a tuple.",
    "gadgets.export.FORMAT_VERSION": "The version of a [result's layout](results.md). It rises only when a reader of "
    "the old layout would misread the new one.",
}


def _sections() -> dict[str, list[str]]:
    """The full names in each."""
    left = {package: list(importlib.import_module(package).__all__) for package in PACKAGES}
    sections: dict[str, list[str]] = {title: [] for title in _SECTIONS}
    for title, packages in _SECTIONS.items():
        for package, words in packages.items():
            for word in words.split():
                for name in sorted(left[package], key=_functions_first) if word == "*" else [word]:
                    left[package].remove(name)
                    sections[title].append(f"{package}.{name}")
    return sections


def _functions_first(name: str) -> tuple[bool, bool, str]:
    return name.isupper() or name.startswith("_"), name[0].isupper(), name


def _short(name: str) -> str:
    return name.rpartition(".")[2]


def _contents(sections: dict[str, list[str]]) -> str:
    """Of headings that differ only in letter case, the later one's anchor gets a number."""
    seen: Counter[str] = Counter()

    def link(heading: str) -> str:
        target = anchor(heading)
        seen[target] += 1
        return f"[{heading}](#{target}{f'-{seen[target] - 1}' if seen[target] > 1 else ''})"

    rows = [(link(title), ", ".join(link(f"`{_short(name)}`") for name in names)) for title, names in sections.items()]
    return table(("Section", "Names"), rows)


def blocks() -> Iterator[str]:
    sections = _sections()
    yield from (_START, _contents(sections))
    for title, names in sections.items():
        yield f"## {title}"
        for name in names:
            yield f"### `{_short(name)}`"
            if callable(item := pkgutil.resolve_name(":".join(name.rsplit(".", 1)))):
                yield from definition_blocks(name, item, with_fields=name != "recon_core.Settings")
            else:
                yield from (f"```python\n{name}\n```", _CONSTANTS[name])
