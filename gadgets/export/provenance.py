"""What made a result."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from gadgets.images.series import FORMAT_VERSION
from recon_core.settings import Settings
from recon_core.version import VERSION, library_versions

DISCLAIMER = "Research software, not a medical device."


@dataclass(frozen=True)
class Provenance:
    """The release, options and seed. Options are plain values by name, so those of any release can be held."""

    format_version: int
    version: str
    seed: int
    options: dict[str, Any]
    inputs: list[str]  #: a `fingerprint` of each file that was read
    reading: dict[str, Any]  #: the choices of how to read them that were given, such as retrospective undersampling
    libraries: dict[str, str] = field(default_factory=dict)  #: their versions; an older result has none

    @classmethod
    def of(
        cls, settings: Settings, inputs: Sequence[Path] = (), reading: Mapping[str, Any] | None = None
    ) -> Provenance:
        files = [fingerprint(path) for path in map(Path, inputs) if path.is_file()]
        options = settings.as_options()
        return cls(FORMAT_VERSION, VERSION, settings.seed, options, files, dict(reading or {}), library_versions())

    def summary(self) -> str:
        """Everything but the options, short enough for any header field."""
        return f"bayesrecon {self.version}, format {self.format_version}, seed {self.seed}"

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def to_short_json(self, most: int) -> str:
        """Without spaces and libraries. If it would have more letters than `most`, options at their default go too."""
        record = {name: value for name, value in asdict(self).items() if name != "libraries"}
        if len(text := json.dumps(record, separators=(",", ":"))) <= most:
            return text
        defaults = Settings().as_options()
        record["options"] = {name: value for name, value in self.options.items() if defaults.get(name) != value}
        return json.dumps(record, separators=(",", ":"))


def fingerprint(path: Path) -> str:
    """Tells scans apart without their names, which may name people, and without reading gigabytes.

    It is a digest of the size and of 16 evenly spread blocks. Stored results hold it, so it must never change.
    """
    size = path.stat().st_size
    digest = hashlib.sha256(str(size).encode())
    with path.open("rb") as file:
        for block in range(16):
            file.seek(size * block // 16)
            digest.update(file.read(2**16))
    return digest.hexdigest()[:32]
