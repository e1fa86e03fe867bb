"""Noise scans kept from earlier connections: a scanner sends its noise as a measurement of its own."""

from __future__ import annotations

import re
import threading
from collections import deque
from typing import NamedTuple

from gadgets.frames.noise_scan import NoiseScan
from gadgets.mrd.header import ScanHeader

_REMEMBERED = 64
_SIEMENS_MEASUREMENT_ID = re.compile(r"([^_]+_[^_]+_[^_]+)_[^_]+")  # device, patient, study, then the measurement


class _Entry(NamedTuple):
    study: dict[str, str]
    measurement_id: str
    noise: NoiseScan


class NoiseMemory:
    """The latest noise scans, in memory only. One study's is never given to another."""

    def __init__(self) -> None:
        self._entries: deque[_Entry] = deque(maxlen=_REMEMBERED)
        self._lock = threading.Lock()

    def remember(self, header: ScanHeader, noise: NoiseScan) -> None:
        entry = _Entry(_study(header), header.measurement.get("measurementID", ""), noise)
        if noise and (entry.study or entry.measurement_id):
            with self._lock:
                self._entries.appendleft(entry)

    def recall(self, header: ScanHeader) -> NoiseScan | None:
        """The measurement that the header names as its noise, or else the latest noise of the same study."""
        study, wanted = _study(header), header.dependencies.get("noise")
        with self._lock:
            possible = [
                entry
                for entry in self._entries
                if all(entry.study.get(name, value) == value for name, value in study.items())
            ]
        named = [entry for entry in possible if wanted and entry.measurement_id == wanted]
        same_study = [entry for entry in possible if (entry.study.keys() & study.keys()) - {"patient"}]
        return next((entry.noise for entry in named + same_study), None)


def _study(header: ScanHeader) -> dict[str, str]:
    """Whatever tells this study from others. Two headers disagree if any of it differs."""
    structured = _SIEMENS_MEASUREMENT_ID.fullmatch(header.measurement.get("measurementID", ""))
    marks = {
        "uid": header.study.get("studyInstanceUID"),
        "id": header.study.get("studyID"),
        "measurement prefix": structured[1] if structured else None,
        "patient": header.patient.get("patientID"),
    }
    return {name: value for name, value in marks.items() if value}
