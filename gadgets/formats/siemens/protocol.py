"""The text of a measurement, read leniently: a value that is missing or malformed counts as not given."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from twixtools.twixprot import parse_buffer

from recon_core.errors import ReconError

BUFFERS = ("MeasYaps", "Meas", "Dicom", "Config")  #: those that are read, in the order in which they are asked

_NUMBER = r"\{\s*([-+.\deE]*)\s*\}\s*"
_COIL_FACTORS = re.compile(r'\{\s*\{\s*"[^"]*"\s*\}\s*' + 3 * _NUMBER + r"\}")  # name, scale, real and imaginary part
_HUGE_INDEX = re.compile(r"^\S*\[\d{5,}\]\S*\s*=", re.MULTILINE)  # the parser would make a list of that length
_ADJUSTMENT_DWELL_US = {"AdjCoilSens": 5.0, "AdjQuietCoilSens": 4.0}


class Protocol:
    """A path such as "sKSpace.lBaseResolution" or "alTE.0" names a setting; a bare name, any parameter."""

    def __init__(self, buffers: Mapping[str, str]) -> None:
        texts = [buffers[name].replace("\r\n", "\n") for name in BUFFERS if name in buffers]
        self._meas = buffers.get("Meas", "")
        try:
            if any(map(_HUGE_INDEX.search, texts)):
                raise ValueError("an index is out of range")
            self._trees = [parse_buffer(text) for text in texts]
        except (ValueError, TypeError, KeyError, IndexError, AttributeError) as error:
            raise ReconError(f"the Siemens file is damaged: its protocol cannot be parsed ({error})") from None

    def value(self, path: str) -> Any:
        for node in self._trees:
            with contextlib.suppress(KeyError, IndexError, TypeError):
                for step in path.split("."):
                    node = node[int(step) if step.isdecimal() else step]
                if node not in ("", [], {}):
                    return node
        return None

    def number(self, *paths: str, default: float = 0.0) -> float:
        """The first that is given and not zero. The scanner leaves out a setting that is zero."""
        for path in paths:
            with contextlib.suppress(TypeError, ValueError):
                value = self.value(path)
                number = float(int(value, 16) if str(value).startswith("0x") else value)
                if number and math.isfinite(number):
                    return number
        return default

    def text(self, *paths: str) -> str:
        value = next((value for path in paths if (value := self.value(path)) is not None), "")
        text = f"{value:.15g}" if isinstance(value, float) else str(value)
        with contextlib.suppress(UnicodeError):  # XA writes UTF-8, and earlier software Latin-1
            text = text.encode("latin-1").decode()
        return "".join(filter(str.isprintable, text)).strip()

    @property
    def name(self) -> str:
        return self.text("ProtocolName", "tProtocolName")

    @property
    def is_coil_survey(self) -> bool:
        return self.name in _ADJUSTMENT_DWELL_US

    @property
    def software(self) -> str:
        """Such as "B17", "E11" or "XA61"."""
        return self.text("SoftwareVersions").rpartition(" ")[2]

    @property
    def is_pulseq(self) -> bool:
        return "pulseq" in self.text("tSequenceFileName").lower() or bool(self.sequence_file)

    @property
    def sequence_file(self) -> str:
        """The name that a Pulseq sequence had on the scanner."""
        name = self.text("sWipMemBlock.tFree", "sWiPMemBlock.tFree")
        return name if name.endswith(".seq") else ""

    @property
    def signature(self) -> str:
        """That of the `.seq` file which ran. Pulseq's interpreter stores it as the sequence's variant."""
        text = self.text("tSequenceVariant").lower()
        return text if re.fullmatch(r"[0-9a-f]{32}", text) else ""

    @property
    def gradient_scales(self) -> np.ndarray:
        """The factors on Pulseq's x, y and z gradients, which the console has as percentages."""
        percentages = [self.number(*(f"sWi{p}MemBlock.adFree.{axis}" for p in "pP")) for axis in (1, 2, 3)]
        return np.array(percentages) / 100 if self.is_pulseq and 100 in percentages else np.ones(3)

    @property
    def bands(self) -> int:
        """How many slices are excited together."""
        return max(round(self.number("sSliceAcceleration.lMultiBandFactor")), 1)

    @property
    def field_of_view(self) -> tuple[float, ...]:
        """In mm: readout, phase, and the thickness of a slice or slab."""
        names = ("dReadoutFOV", "dPhaseFOV", "dThickness")
        return tuple(abs(self.number(f"sSliceArray.asSlice.0.{name}")) for name in names)

    def dwell_time(self, contrast: int = 0) -> float:
        """In µs. Each echo may have its own."""
        return self.number(f"sRXSPEC.alDwellTime.{contrast}", "sRXSPEC.alDwellTime.0") / 1000

    def noise_dwell_time(self, samples: int, is_vd: bool) -> float:
        """In µs. No file states it. These are the values of the ISMRMRD project's converter."""
        if self.software.startswith("X"):
            return 5.0
        if self.is_coil_survey:
            return _ADJUSTMENT_DWELL_US[self.name]
        return 76800 // samples / 10 if is_vd else 1e6 / (130 * samples)

    def coil_names(self, channels: int) -> tuple[str, ...]:
        """In the order of a line's channels; none if the protocol lists another number."""
        for path in ("sCoilSelectMeas.aRxCoilSelectData.0.asList", "asCoilSelectMeas.0.asList"):
            count = len(elements) if isinstance(elements := self.value(path), list) else 0
            named = []
            for element in (f"{path}.{index}" for index in range(count)):
                parts = [self.text(f"{element}.sCoilElementID.{key}") for key in ("tCoilID", "lCoilCopy", "tElement")]
                channel = self.number(f"{element}.lADCChannelConnected", f"{element}.lRxChannelConnected")
                named += [(channel, ":".join(parts))] * bool(parts[2])
            if len(named) == channels:
                return tuple(name for _, name in sorted(named))
        return ()

    def gain_corrections(self, channels: int) -> np.ndarray:
        """The complex factor of each channel, for lines that were received with less gain than the others."""
        table = self._meas.partition('<ParamArray."CoilSelects">')[2].partition('<ParamArray."Coil')[0]
        with contextlib.suppress(ValueError):
            rows = _COIL_FACTORS.findall(table)[:channels]
            factors = np.array([complex(float(real or 0), float(imaginary or 0)) for _, real, imaginary in rows])
            if len(factors) == channels and factors.all():
                return factors.astype(np.complex64)
        return np.ones(channels, np.complex64)
