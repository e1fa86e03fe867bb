"""What a user says about a file that does not describe itself."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from pathlib import Path

from recon_core.errors import ReconError


@dataclass(frozen=True)
class Description:
    """Each field is a flag of the same name, and a keyword of `reconstruct_file`."""

    sequence: Path | None = None  #: the Pulseq sequence that a Siemens scan ran
    axes: str | None = None  #: of an array, such as "coil,ky,kx"
    trajectory: Path | None = None  #: where an array's samples lie
    matrix: str | None = None  #: of the image, as "256" or "256x192"
    field_of_view: str | None = None  #: in mm, as "220" or "220x165x5"

    def given(self) -> dict[str, object]:
        """By the names of their flags."""
        values = {item.name.replace("_", "-"): getattr(self, item.name) for item in fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    def absolute(self) -> Description:
        """For a worker with another working folder."""
        return replace(
            self,
            sequence=self.sequence and self.sequence.absolute(),
            trajectory=self.trajectory and self.trajectory.absolute(),
        )

    def allow_only(self, *flags: str, of: str) -> None:
        """Refuse a flag that the format `of` would ignore."""
        if others := [f"--{flag}" for flag in self.given() if flag not in flags]:
            raise ReconError(f"{' and '.join(others)} cannot be used with {of}")
