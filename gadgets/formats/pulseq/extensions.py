"""Takes the extensions out of a `.seq` file's text. pypulseq refuses a file for any that it does not know."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from recon_core.errors import ReconError

_LIST = "[EXTENSIONS]"
_KNOWN = ("LABELSET", "LABELINC", "ROTATIONS", "TRIGGERS", "DELAYS", "RF_SHIMS")  # the last three move no sample
_BLOCK_COLUMNS = 8  # since version 1.3; the last is the first of the block's extensions


class Extensions:
    def __init__(self) -> None:
        self._rows: dict[str, dict[int, list[str]]] = defaultdict(dict)  # by section, and by ID
        self._names: dict[str, str] = {}  # by the number of their type
        self._firsts: dict[int, int] = {}  # by block

    def taken_from(self, lines: Iterable[str]) -> Iterator[str]:
        """The other lines."""
        section = ""
        for line in lines:
            words = line.split()
            if line.startswith("["):
                section = line
            elif line.startswith("extension "):
                section = self._names[words[2]] = words[1]
            elif words and (section == _LIST or section in self._names.values()):
                self._rows[section][int(words[0])] = words[1:]
            elif section == "[BLOCKS]" and len(words) == _BLOCK_COLUMNS and words[-1] != "0":
                self._firsts[int(words[0])], line = int(words[-1]), " ".join([*words[:-1], "0"])
            elif words[:1] == ["RequiredExtensions"] and (unknown := [one for one in words[1:] if one not in _KNOWN]):
                raise ReconError(f"it requires the extension {unknown[0]}, which is not known here")
            if section != _LIST and section not in self._names.values():
                yield line
            elif not line:
                yield ""

    @property
    def labels(self) -> frozenset[str]:
        """The names of those that the sequence sets."""
        return frozenset(row[1] for name in _KNOWN[:2] for row in self._rows[name].values())

    def rotations(self) -> dict[int, np.ndarray]:
        """The matrices by their ID. 0 stands for none."""
        quaternions = {number: [*map(float, row)] for number, row in self._rows["ROTATIONS"].items()}
        return {0: np.eye(3)} | {n: Rotation.from_quat([*q[1:], q[0]]).as_matrix() for n, q in quaternions.items()}

    def rotation_of(self, block: int) -> int:
        """Each of a block's extensions names its type, its row and the next one."""
        entries, entry = self._rows[_LIST], self._firsts.get(block, 0)
        for _ in entries if self._rows["ROTATIONS"] else ():
            if not entry:
                break
            kind, row, following = entries[entry]
            if self._names.get(kind) == "ROTATIONS":
                return int(row)
            entry = int(following)
        return 0
