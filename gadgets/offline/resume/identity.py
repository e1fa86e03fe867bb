"""What makes a run the same as an interrupted one, and a job the same as a finished one."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import recon_core
from gadgets.formats.base import refusing_unreadable
from gadgets.offline.resume.packing import digest_of
from recon_core.model.coupling import Study
from recon_core.priors.weights import SHIPPED
from recon_core.settings import Settings
from recon_core.version import VERSION, library_versions

_READERS = ("twixtools", "pypulseq")  # listed whenever a process has loaded them, for whichever scan


@dataclass(frozen=True)
class Identity:
    """Files count by all their content, and not by their names."""

    files: dict[str, str]  #: the name of each, by its digest
    choices: dict[str, Any]  #: the options, the flags of reading and the versions, as a message names them
    code: str  #: a digest of the core, which may change within one version

    @classmethod
    def of(cls, files: Mapping[str, Path], settings: Settings, reading: Mapping[str, object]) -> Identity:
        """`files` gives, for each input's name, where its bytes are. The prior's file is added."""
        files = {**files, **({settings.prior_file: Path(settings.prior_file)} if settings.prior_file else {})}
        choices = {f"--{name}": value for name, value in {**_options(settings), **reading}.items()}
        versions = {"bayesrecon": VERSION} | library_versions()
        choices |= {f"the version of {name}": value for name, value in versions.items() if name not in _READERS}
        core = [*sorted(Path(recon_core.__file__).parent.rglob("[!.]*.py")), SHIPPED]
        digests = {_digest_of_file(path): name for name, path in files.items() if path.is_file()}
        return cls(digests, choices, digest_of([_digest_of_file(path) for path in core]))

    def record(self) -> bytes:
        content = {"files": sorted(self.files), "choices": self.choices, "code": self.code}
        return json.dumps(content, sort_keys=True, indent=1).encode()

    @property
    def name(self) -> str:
        return hashlib.sha256(self.record()).hexdigest()[:32]

    def changes_since(self, record: bytes) -> list[str]:
        """What differs from another run's `record`, in words; nothing if that is too damaged to tell."""
        try:
            earlier = json.loads(record)
            files, choices, code = set(earlier["files"]), dict(earlier["choices"]), earlier["code"]
        except (ValueError, KeyError, TypeError):
            return []
        changes = [f"the content of {name}" for digest, name in self.files.items() if digest not in files]
        changes += ["a file that is no longer read"] * (len(files) > len(self.files))
        for name in choices | self.choices:
            if (old := choices.get(name, "not given")) != (new := self.choices.get(name, "not given")):
                changes.append(f"{name} (was {old}, is {new})")
        return changes or ["the code of bayesrecon"] * (code != self.code)


def job_name(work: object, study: Study, settings: Settings, *more: object) -> str:
    """A digest of all that a job is given, so that no result can be taken for another job's."""
    return digest_of((work, study, _options(settings), more))


def _options(settings: Settings) -> dict[str, Any]:
    return {name: value for name, value in settings.as_options().items() if name not in ("threads", "prior-file")}


def _digest_of_file(path: Path) -> str:
    with refusing_unreadable(f"{path} cannot be read"), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
