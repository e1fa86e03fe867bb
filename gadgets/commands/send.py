"""Stream a file to any MRD server, and save the images that come back."""

from __future__ import annotations

import argparse
import contextlib
import io
import json
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gadgets.commands.options import (
    add_body_coil_flag,
    add_format_flags,
    add_option_flags,
    description_from,
    options_from,
    positive,
)
from gadgets.commands.output_path import file_for
from gadgets.commands.serve import DEFAULT_PORT, add_address_flags
from gadgets.commands.strict import add_strict_flag, exit_status
from recon_core.errors import ReconError
from recon_core.findings import VERDICTS, Verdict, findings_in, verdict_of
from recon_core.settings import find_option

if TYPE_CHECKING:
    import ismrmrd

    from gadgets.mrd.stream import Message

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.conflict_handler = "resolve"  # --config means more here than elsewhere
    parser.add_argument("input", help="raw data in any form that recon reads; - reads standard input")
    parser.add_argument("-o", "--output", required=True, metavar="OUT.h5", help="the file for the returned images")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing output")
    add_format_flags(parser)
    add_body_coil_flag(parser)
    add_address_flags(parser, DEFAULT_PORT, "address of the server")
    parser.add_argument("--timeout", type=positive, metavar="N", help="give up after this many seconds of silence")
    parser.add_argument("--pixels", choices=("float", "integer"), help="type of pixels to ask a bayesrecon server for")
    add_strict_flag(parser)
    add_option_flags(parser)
    parser.add_argument_group("what the server runs").add_argument(
        "--config", metavar="NAME|FILE", help="a config that the server has, a chain's XML file, or a TOML file"
    )


def run(arguments: argparse.Namespace) -> int:
    from gadgets.export.staging import check_targets
    from gadgets.mrd.stream import MessageId
    from gadgets.offline.body_coil import open_scan
    from gadgets.online.client import exchange, is_error, scan_messages

    config, parameters = _request(arguments)
    output = file_for(arguments.output, Path(arguments.input))
    check_targets([output], arguments.overwrite, protect=[Path(arguments.input)])
    images, errors, dicom_files = [], [], 0
    with contextlib.ExitStack() as stack:
        reading = arguments.input, arguments.group, description_from(arguments)
        with_survey = bool(parameters.get("intensity-correction"))
        source = stack.enter_context(open_scan(*reading, with_survey, arguments.body_coil, as_measured=True))
        check_targets([output], arguments.overwrite, protect=source.companions)
        messages = scan_messages(config, source.header.xml, parameters, source.acquisitions())
        for reply in exchange((arguments.host, arguments.port), messages, arguments.timeout):
            if reply.id is MessageId.IMAGE:
                images.append(reply.image())
            elif reply.id in (MessageId.TEXT, MessageId.ERROR):
                print(text := "".join(filter(str.isprintable, " ".join(reply.text.splitlines()))), file=sys.stderr)
                errors += [text.removeprefix("ERROR").strip()] * is_error(reply)
            dicom_files += reply.id is MessageId.DICOM
    if images := _latest(images):
        _save(output, source.header.xml, images, errors, arguments.overwrite)
        log.info("wrote %d images to %s", len(images), output)
    elif dicom_files:
        raise ReconError("the chain returns DICOM files, not MRD images; gadgetron_ismrmrd_client saves those")
    elif not errors:
        log.warning("the server returned no images, so %s was not written", output)
    return 1 if errors else exit_status(arguments, map(_verdict, images))


def _verdict(image: ismrmrd.Image) -> Verdict:
    """Of a server that gives none: by the warnings in the image's comment."""
    verdict, comment = image.meta.get("bayesrecon_verdict"), str(image.meta.get("ImageComments", ""))
    return verdict if verdict in VERDICTS else verdict_of(findings_in(comment.split("WARNING: ")[1:]))


def _request(arguments: argparse.Namespace) -> tuple[Message, dict[str, object]]:
    """The config message, and the options that travel as JSON parameters."""
    from gadgets.mrd.stream import MessageId, text_message

    config = text_message(MessageId.CONFIG_NAME, "default")
    if arguments.config is not None:
        path = Path(arguments.config)
        if not path.is_file() and path.suffix != ".toml":
            config, arguments.config = text_message(MessageId.CONFIG_NAME, arguments.config), None
        elif path.suffix.lower() == ".xml":
            config, arguments.config = text_message(MessageId.CONFIG_TEXT, path.read_bytes()), None
    checked = {name: find_option(name).parse(value) for name, value in options_from(arguments).items()}
    parameters: dict[str, object] = {name: "auto" if value is None else value for name, value in checked.items()}
    return config, parameters | ({"pixels": arguments.pixels} if arguments.pixels else {})


def _latest(images: list[ismrmrd.Image]) -> list[ismrmrd.Image]:
    """An image that is sent again replaces the earlier one. Index 0 means that a server does not number its images."""
    from gadgets.export.result import COUNTERS

    counters = ("image_series_index", "image_index", "image_type", *COUNTERS)
    by_place = {
        tuple(getattr(image, name) for name in counters) if image.image_index else arrival: image
        for arrival, image in enumerate(images)
    }
    return list(by_place.values())


def _save(path: Path, header: bytes, images: list[ismrmrd.Image], errors: list[str], overwrite: bool) -> None:
    """One group for each series, in the order of the images' indices."""
    import h5py
    import ismrmrd

    from gadgets.export.result import SERVER_ERRORS
    from gadgets.export.staging import staged

    content = io.BytesIO()
    shapes: dict[int, list[object]] = {}
    with ismrmrd.Dataset(content, mode="w") as dataset:
        dataset.write_xml_header(header)
        for image in sorted(images, key=lambda image: image.image_index):
            series, form = image.image_series_index, (image.data.shape, image.data.dtype)
            forms = shapes.setdefault(series, [])
            if form not in forms:
                forms.append(form)
            variant = f"_{forms.index(form)}" if form != forms[0] else ""  # a group holds one shape and type
            dataset.append_image(f"image_{series}{variant}", image)
    if errors:
        with h5py.File(content, "r+") as file:
            file.attrs[SERVER_ERRORS] = json.dumps(errors)
    with staged([path], overwrite) as folder:
        (folder / path.name).write_bytes(content.getvalue())
