"""A result that exists already: whether it is the one asked for, and what it may still lack."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from pathlib import Path

from gadgets.export import OutputOptions, export_result
from gadgets.export.provenance import fingerprint
from gadgets.export.working_folder import remove_abandoned_folders
from gadgets.offline.resume import journal_of
from recon_core.errors import ReconError
from recon_core.priors.weights import SHIPPED, read_weights
from recon_core.settings import Settings


def check_finished(
    output: Path,
    source: Path,
    companions: Callable[[], Iterable[Path]],
    settings: Settings,
    reading: Mapping[str, object],
    advice: str,
) -> list[str]:
    """Raise unless the result was made from this scan with these options. Returns the errors of its missing frames."""
    from gadgets.export.result import open_result

    with open_result(output) as result:
        made, errors = result.provenance, [n["text"] for n in result.notices if n["level"] == "error"]
        digest = result.details(0).figures.get("prior_digest")
    if fingerprint(source) not in made.inputs:
        raise ReconError(f"{output} was made from another scan; {advice}")
    for path in companions():
        if fingerprint(path) not in made.inputs:
            raise ReconError(f"{output} was made from another {path.name}, or none; {advice}")
    asked = settings.as_options()
    used = Settings().as_options() | made.options  # an earlier release lacks the options that came later
    changed = [name for name in asked if name != "threads" and used[name] != asked[name]]
    changed += [name for name in {**made.reading, **reading} if made.reading.get(name) != reading.get(name)]
    if not changed and digest and digest != read_weights(Path(settings.prior_file or SHIPPED)).digest:
        changed = ["the weights of the prior"]
    if changed:
        raise ReconError(f"{output} was made with other options ({', '.join(changed)}); {advice}")
    return errors


def complete(output: Path, options: OutputOptions) -> list[Path]:
    """Add the formats that are missing, and return their paths. What a run left that was killed at its end goes."""
    missing = {name: not path.exists() for name, path in options.companions(output).items()}
    written = export_result(output, replace(options, **missing))
    remove_abandoned_folders(output)
    if os.path.lexists(journal_of(output)):
        from gadgets.offline.resume.folder import clear_after

        clear_after(output)
    return written
