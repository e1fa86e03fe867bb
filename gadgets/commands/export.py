"""Write PNG, DICOM, NIfTI, BART pairs or the HTML report from results that exist."""

from argparse import ArgumentParser, Namespace
from dataclasses import fields
from pathlib import Path

from gadgets.export import OutputOptions, export_result
from recon_core.errors import ReconError


def add_output_flags(parser: ArgumentParser) -> None:
    """The flags of every command that writes a result."""
    group = parser.add_argument_group("files written beside the result OUT.h5")
    group.add_argument("--png", action="store_true", help="OUT.png: a picture of the image and its uncertainty map")
    group.add_argument("--dicom", action="store_true", help="OUT_dicom/: a DICOM series for each series")
    group.add_argument("--nifti", action="store_true", help="OUT_nifti/: a NIfTI volume for each series")
    group.add_argument("--cfl", action="store_true", help="OUT.cfl, OUT_std.cfl: a BART pair for each series")
    group.add_argument("--report", action="store_true", help="OUT.html: a viewer of every image, with the verdict")
    group.add_argument("--overwrite", action="store_true", help="replace files that exist, but never raw data")


def output_options_from(arguments: Namespace) -> OutputOptions:
    return OutputOptions(**{item.name: getattr(arguments, item.name) for item in fields(OutputOptions)})


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("results", nargs="+", type=Path, metavar="OUT.h5", help="files that `recon` or `send` wrote")
    group = parser.add_argument_group("for a file that gadgetron_ismrmrd_client wrote")
    group.add_argument("--scan", type=Path, metavar="RAW.h5", help="the raw data that it sent, for the header")
    group.add_argument("--group", metavar="NAME", help="the run to export, if the file holds several")
    add_output_flags(parser)


def run(arguments: Namespace) -> int:
    options = output_options_from(arguments)
    if not options.companions(arguments.results[0]):
        raise ReconError("name what to write: --png, --dicom, --nifti, --cfl or --report")
    for result in arguments.results:
        for path in export_result(result, options, group=arguments.group, scan=arguments.scan):
            print(path)
    return 0
