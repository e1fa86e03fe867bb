"""What made a result."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass
from typing import Any

from recon_core.settings import Settings
from recon_core.version import VERSION

#: Raised only when a reader of the old layout would misread the new one. Every earlier version stays readable.
FORMAT_VERSION = 1

DISCLAIMER = "Research software, not a medical device."


@dataclass(frozen=True)
class Provenance:
    """The release, options and seed. Options are plain values by name, so those of any release can be held."""

    format_version: int
    version: str
    seed: int
    options: dict[str, Any]

    @classmethod
    def of(cls, settings: Settings) -> Provenance:
        return cls(FORMAT_VERSION, VERSION, settings.seed, settings.as_options())

    def summary(self) -> str:
        """Everything but the options, short enough for any header field."""
        return f"bayesrecon {self.version}, format {self.format_version}, seed {self.seed}"

    def to_json(self) -> str:
        return json.dumps(asdict(self))
