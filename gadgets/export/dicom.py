"""A folder of DICOM MR images, with one series for each series of the result."""

from __future__ import annotations

import copy
import datetime
import io
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage

from gadgets.export.acquisition import AcquisitionKind
from gadgets.export.dicom_fields import MOST_BYTES, coded, decimal, fitted, new_uid, scan_attributes
from gadgets.export.dicom_pixels import PixelFormat, pixel_formats
from gadgets.export.geometry import Geometry, series_geometry
from gadgets.export.provenance import DISCLAIMER, Provenance
from gadgets.export.result import Result, SliceDetails, StoredSeries
from gadgets.export.timing import timing_of
from gadgets.frames.lines import Counters
from gadgets.images.meta import verdict_remark
from gadgets.images.series import MAP, MEAN, PHASE, series_numbered
from gadgets.mrd.header import ScanHeader, parse_header

_MAP_TYPES = {"T1": "T1 MAP", "T2": "T2 MAP", "ADC": "DIFFUSION MAP", "Velocity": "VELOCITY MAP"}  # DICOM's terms


def write(result: Result, folder: Path) -> None:
    """Files are named for series and instance, such as mean_0001.dcm; no header text goes into a name."""
    header = parse_header(result.header_xml)
    shared, formats = _shared_attributes(result, header), pixel_formats(result.series)
    folder.mkdir()
    for series in result.series.values():
        for dataset in _instances(result, series, formats[series.index], shared, header):
            encoded = io.BytesIO()
            dataset.save_as(encoded, enforce_file_format=True)
            (folder / f"{series.name}_{dataset.InstanceNumber:04d}.dcm").write_bytes(encoded.getvalue())


def _shared_attributes(result: Result, header: ScanHeader) -> Dataset:
    dataset = scan_attributes(header, result.provenance.inputs)
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = ExplicitVRLittleEndian
    dataset.SOPClassUID = MRImageStorage
    dataset.Modality = "MR"
    now = datetime.datetime.now()
    dataset.ContentDate, dataset.ContentTime = f"{now:%Y%m%d}", f"{now:%H%M%S}"
    dataset.SoftwareVersions = fitted("SoftwareVersions", result.provenance.summary())
    dataset.DerivationDescription = fitted("DerivationDescription", result.provenance.to_short_json(MOST_BYTES["ST"]))
    if result.provenance.libraries:
        dataset.ContributingEquipmentSequence = [_libraries(result.provenance)]
    kind = AcquisitionKind.of(result, header)
    dataset.ScanningSequence = "EP" if kind.is_echo_planar else "RM"  # research mode: the header does not tell
    dataset.SequenceVariant = "NONE"
    dataset.MRAcquisitionType = kind.dimensions
    for unknown in ("ScanOptions", "EchoTrainLength", "PositionReferenceIndicator", "ImageLaterality"):
        setattr(dataset, unknown, None)
    if kind.is_echo_planar:
        dataset.EchoTrainLength = round(kind.figures["echo_train_length"])
    if kind.is_cartesian:
        dataset.InPlanePhaseEncodingDirection = "COL"
    return dataset


def _libraries(provenance: Provenance) -> Dataset:
    item = Dataset()
    item.PurposeOfReferenceCodeSequence = [coded("109102", "DCM", "Processing Equipment")]
    item.Manufacturer = "bayesrecon"
    item.SoftwareVersions = [fitted("SoftwareVersions", " ".join(pair)) for pair in provenance.libraries.items()]
    return item


def _instances(
    result: Result, series: StoredSeries, pixels: PixelFormat, shared: Dataset, header: ScanHeader
) -> Iterator[Dataset]:
    series_uid, title = new_uid(), series.title + pixels.factor
    first_number = header.measurement.get("initialSeriesNumber", "")
    number = 100 * int(first_number) if first_number.isdecimal() and len(first_number) < 8 else 0
    protocol = header.measurement.get("protocolName")
    description = fitted("SeriesDescription", f"{title}: {protocol}" if protocol else title)
    geometries, readout = series_geometry(series), AcquisitionKind.of(result, header).readout_remark
    for instance, row in enumerate(_stacking_order(series, geometries), 1):
        head, geometry = series.headers[row], geometries[row]
        dataset = copy.deepcopy(shared)
        dataset.SeriesInstanceUID, dataset.SeriesNumber = series_uid, number + series.index
        dataset.SeriesDescription = description
        details = result.details_of(series, row)
        dataset.ImageType = _image_type(series, details)
        dataset.InstanceNumber, dataset.AcquisitionNumber = instance, int(head["repetition"]) + 1
        _set_timing(dataset, series, row, header)
        _place(dataset, geometry)
        comment, verdict = series.meta(row).get("ImageComments") or "", details.verdict
        remarks = [comment] if verdict_remark(verdict) in comment else [verdict_remark(verdict), comment]
        remarks += filter(None, [readout, pixels.remark, DISCLAIMER])
        remarks += [] if geometry.known else ["The scan gave no geometry; the one shown is arbitrary."]
        if not geometry.is_oriented:
            dataset.PatientPosition = None
        dataset.ImageComments = fitted("ImageComments", " ".join(remarks))
        pixels.set_pixels(dataset, series.pixels(row))
        dataset.SOPInstanceUID = new_uid()
        yield dataset


def _image_type(series: StoredSeries, details: SliceDetails) -> list[str]:
    origin = "ORIGINAL" if series.index == MEAN.number else "DERIVED"
    is_corrected = "intensity_source" in details.figures and series_numbered(series.index).has_image_units
    kind = ["P", "PHASE"] if series.index == PHASE.number else ["M"]
    if series.fit:
        kind = [_MAP_TYPES.get(series.fit.title, "OTHER") if series.index == MAP.number else "OTHER"]
    return [origin, "PRIMARY", *kind, *["NORM"] * is_corrected]


def _stacking_order(series: StoredSeries, geometries: list[Geometry]) -> list[int]:
    """The rows volume by volume, and by position within each, whatever order the slices were numbered in."""
    is_parallel = all(geometry.is_parallel_to(geometries[0]) for geometry in geometries)
    seen: Counter[tuple[int, ...]] = Counter()
    keys = []
    for head, geometry in zip(series.headers, geometries, strict=True):
        *volume, place = counters = tuple(int(head[name]) for name in Counters._fields)
        seen[counters] += 1  # posterior samples share their counters
        keys.append((volume, seen[counters], round(geometry.height, 2) if is_parallel else 0, place))
    return sorted(range(len(keys)), key=keys.__getitem__)


def _set_timing(dataset: Dataset, series: StoredSeries, row: int, header: ScanHeader) -> None:
    timing = timing_of(series.headers, row, header)
    if series.fit:  # it has no one echo or inversion time
        timing = timing._replace(echo=None, inversion=None)
    else:
        dataset.EchoNumbers = int(series.headers["contrast"][row]) + 1
    dataset.EchoTime = decimal(timing.echo) if timing.echo else None
    if timing.inversion is not None:
        dataset.ScanningSequence, dataset.InversionTime = ["IR", dataset.ScanningSequence], decimal(timing.inversion)
    if timing.trigger is not None:
        dataset.ScanOptions, dataset.TriggerTime = "CG", decimal(timing.trigger)
        dataset.CardiacNumberOfImages = len(set(series.headers["phase"]))


def _place(dataset: Dataset, geometry: Geometry) -> None:
    dataset.ImagePositionPatient = list(map(decimal, geometry.origin))
    dataset.ImageOrientationPatient = list(map(decimal, geometry.axes[:2].ravel()))
    between_columns, between_rows, thickness = map(decimal, geometry.spacing)
    dataset.PixelSpacing = [between_rows, between_columns]
    dataset.SliceThickness = thickness
    dataset.SliceLocation = decimal(geometry.height)
