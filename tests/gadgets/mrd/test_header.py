import pytest

from gadgets.mrd.header import Range, parse_header
from recon_core.errors import ReconError
from tests.support.layouts import HEADER

SLOPPY = """\n<?xml version="1.0" encoding="utf-8"?>
<m:ismrmrdHeader xmlns:m="urn:other">
<m:subjectInformation><m:patientName>TEST^PHANTÖM</m:patientName><m:patientWeight_kg/></m:subjectInformation>
<m:unheardOf>1</m:unheardOf>
<m:encoding><m:trajectory> Cartesian </m:trajectory>
<m:encodedSpace><m:matrixSize><m:x>96.0</m:x><m:y>40</m:y></m:matrixSize>
<m:fieldOfView_mm><m:x>NaN</m:x><m:y>-3</m:y><m:z>thin</m:z></m:fieldOfView_mm></m:encodedSpace>
<m:encodingLimits><m:slice><m:maximum>2</m:maximum></m:slice></m:encodingLimits></m:encoding>
<m:userParameters><m:userParameters>
<m:userParameterLong><m:name>BitsStored</m:name><m:value>16</m:value></m:userParameterLong>
<m:userParameterLong><m:name>gpu</m:name><m:value>true</m:value></m:userParameterLong>
</m:userParameters></m:userParameters>
</m:ismrmrdHeader>\0\0"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16"])
def test_header_that_the_strict_parser_rejects(encoding):
    header = parse_header(SLOPPY.encode(encoding))
    assert header.patient == {"patientName": "TEST^PHANTÖM"}
    assert header.encoding_space().encoded == ((96, 40, 0), (0, 0, 0))
    assert header.encoding_space().limits == {"slice": Range(0, 2, None)}
    assert (header.encoding_space().trajectory, header.bits_stored, header.user_parameters["gpu"]) == (
        "cartesian",
        16,
        "true",
    )
    assert parse_header(header.xml) == header


def test_fields():
    header = parse_header(HEADER.but(vendor="Siemens Healthineers", coil_names=("A", "B"), acceleration=3).xml)
    assert (header.conjugate, header.coil_names, header.coils, header.bits_stored) == (True, ("A", "B"), 4, 12)
    assert header.encoding_space(7).acceleration == 3
    assert not parse_header(HEADER.xml).conjugate


@pytest.mark.parametrize(
    ("xml", "cause"),
    [
        ("", "not valid XML"),
        (HEADER.xml[:-9], "not valid XML"),
        ("<configuration/>", "not an ISMRMRD header"),
        ('<!DOCTYPE h [<!ENTITY a "b">]><ismrmrdHeader>&a;</ismrmrdHeader>', "declares entities"),
    ],
)
def test_refusals(xml, cause):
    with pytest.raises(ReconError, match=cause):
        parse_header(xml)
