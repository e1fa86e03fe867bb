"""Makes the lines of another measurement part of a scan, as a survey of its coils."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import ismrmrd

from gadgets.mrd.coils import channels_of, with_coils
from gadgets.mrd.header import Dimensions, EncodingSpace, ScanHeader
from recon_core.errors import ReconError

FLAG = ismrmrd.ACQ_IS_SURFACECOILCORRECTIONSCAN_DATA


def as_survey(
    header: ScanHeader, lines: Sequence[ismrmrd.Acquisition], theirs: ScanHeader
) -> tuple[ScanHeader, list[ismrmrd.Acquisition]]:
    """The scan's header with the encoding spaces of `theirs` added, and flagged copies of the lines that refer to them.

    Lines of the array keep the coils that the scan has, where the names tell which those are.
    """
    own, added = header.encoding_spaces or (EncodingSpace(),), theirs.encoding_spaces or (EncodingSpace(),)
    try:
        order = channels_of(header.coil_names, theirs.coil_names)
    except ReconError:
        order = None
    survey = []
    for given in lines:
        samples = given.data if header.conjugate == theirs.conjugate else given.data.conj()
        line = ismrmrd.Acquisition(given.getHead(), samples, given.traj)
        line.set_flag(FLAG)
        line.encoding_space_ref = len(own) + given.encoding_space_ref * (given.encoding_space_ref < len(added))
        is_array = line.active_channels == len(theirs.coil_names) and not line.idx.set
        survey.append(with_coils(line, order) if order and is_array else line)
    missing = (own + added)[len(header.encoding_spaces) :]
    return replace(header, xml=_with_spaces(header.xml, missing), encoding_spaces=own + added), survey


def _with_spaces(xml: bytes, spaces: Sequence[EncodingSpace]) -> bytes:
    """They follow the last encoding, as the schema asks, or else end the header."""
    ends = [match.end() for match in re.finditer(rb"</(\w+:)?encoding\s*>", xml)]
    place = ends[-1] if ends else xml.rindex(b"</")
    return xml[:place] + "".join(map(_space_xml, spaces)).encode() + xml[place:]


def _element(name: str, *content: object) -> str:
    return f"<{name}>{''.join(map(str, content))}</{name}>"


def _grid_xml(name: str, grid: Dimensions) -> str:
    matrix, view = (map(_element, "xyz", values) for values in grid)
    return _element(name, _element("matrixSize", *matrix), _element("fieldOfView_mm", *view))


def _space_xml(space: EncodingSpace) -> str:
    """What an image of the fully sampled centre needs."""
    limits = (
        _element(name, *map(_element, ("minimum", "maximum", "center"), (first, last, centre or 0)))
        for name, (first, last, centre) in space.limits.items()
    )
    return _element(
        "encoding",
        _grid_xml("encodedSpace", space.encoded),
        _grid_xml("reconSpace", space.recon),
        _element("encodingLimits", *limits),
        _element("trajectory", space.trajectory if space.trajectory.isalpha() else "other"),
    )
