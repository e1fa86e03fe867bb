"""A file of MRD 2, binary or NDJSON, read an item at a time."""

from __future__ import annotations

import contextlib
import json
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import ismrmrd

from gadgets.formats.base import Request, Source
from gadgets.formats.mrd2.acquisition import acquisition_of
from gadgets.formats.mrd2.yardl import MAGIC, Decoder
from recon_core.errors import ReconError

_NDJSON = re.compile(rb'(\xef\xbb\xbf)?\s*\{\s*"yardl"\s*:')
_LONGEST_LINE = 2**28  # bytes of NDJSON
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError, struct.error)


def recognises(path: Path, start: bytes) -> bool:
    return start.startswith(MAGIC) or bool(_NDJSON.match(start))


@contextlib.contextmanager
def opened(request: Request) -> Iterator[Source]:
    request.description.allow_only(of="an MRD 2 file")
    yield Mrd2File(request.path)


class Mrd2File:
    format = "MRD 2"
    companions: tuple[Path, ...] = ()

    def __init__(self, path: Path) -> None:
        from gadgets.formats.mrd2.header import header_of  # slow to import, and `recognises` does without it

        self._path = path
        with self._reading() as (schema, steps):
            if (protocol := schema["protocol"]["name"]) != "Mrd":
                raise ReconError(f"it is a yardl stream of the protocol {str(protocol)[:40]!r}, and no MRD 2 scan")
            flags = {entry["name"]: entry for entry in schema["types"]}["AcquisitionFlags"]
            self._flags = {one["symbol"]: one["value"] for one in flags["values"]}
            name, header = next(steps, ("", None))
            if name != "header" or header is None:
                raise ReconError("the MRD 2 stream has no header")
            self.header = header_of(header)

    def acquisitions(self) -> Iterator[ismrmrd.Acquisition]:
        kinds = set()
        with self._reading() as (_, steps):
            for tag, item in (case for name, value in steps if name == "data" for case in value.items()):
                kinds.add(kind := tag.lower())
                if kind == "acquisition":
                    yield acquisition_of(item, self._flags)
                elif kind == "acquisitionbucket":
                    yield from self._lines_of_bucket(item)
                elif kind == "recondata":
                    raise ReconError("it holds MRD 2's buffers (ReconData), which are not read; save the acquisitions")
        if not kinds & {"acquisition", "acquisitionbucket"} and any(kind.startswith("image") for kind in kinds):
            raise ReconError("it holds images, and no raw data")

    def _lines_of_bucket(self, bucket: dict[str, Any]) -> Iterator[ismrmrd.Acquisition]:
        """A line that is for calibration and imaging is in both of its lists."""
        for item in bucket["ref"]:
            line = acquisition_of(item, self._flags)
            if not line.is_flag_set(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION_AND_IMAGING):
                line.set_flag(ismrmrd.ACQ_IS_PARALLEL_CALIBRATION)
                yield line
        yield from (acquisition_of(item, self._flags) for item in bucket["data"])

    @contextlib.contextmanager
    def _reading(self) -> Iterator[tuple[Any, Iterator[tuple[str, Any]]]]:
        """The schema, and the steps that follow it."""
        try:
            with self._path.open("rb") as file:
                if file.peek().startswith(MAGIC):
                    decoder = Decoder(file)
                    yield decoder.schema, decoder.steps()
                else:
                    steps = _json_steps(file)
                    yield next(steps)[1]["schema"], steps
        except ReconError:
            raise
        except EOFError:
            raise ReconError("the MRD 2 stream is truncated") from None
        except _DAMAGE as error:
            cause = f"{type(error).__name__}: {str(error)[:80]}"
            raise ReconError(f"the MRD 2 stream is damaged, or of a release after 2.2 that differs ({cause})") from None


def _json_steps(file: IO[bytes]) -> Iterator[tuple[str, Any]]:
    while line := file.readline(_LONGEST_LINE):
        try:
            yield from json.loads(line).items() if line.strip() else ()
        except json.JSONDecodeError:
            if line.endswith(b"\n"):
                raise
            raise EOFError from None
