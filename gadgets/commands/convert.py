"""Write raw data of any format that recon reads as ISMRMRD, or as k-space for BART."""

import argparse
import logging
from pathlib import Path

from gadgets.commands.options import add_format_flags, description_from
from gadgets.commands.output_path import file_for, switch_for
from recon_core.errors import SettingsError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="IN", type=Path, help="raw data; - reads standard input")
    parser.add_argument("target", metavar="OUT", nargs="?", help="the output, in place of -o")
    parser.add_argument("-o", "--output", metavar="OUT", help="OUT.h5 for ISMRMRD, OUT.cfl for BART, or a folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier conversion of the same file")
    add_format_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from gadgets.formats.sources import naming, open_source
    from gadgets.offline.cfl_kspace import write_cfl
    from gadgets.offline.convert import write_ismrmrd

    if (arguments.output is None) == (arguments.target is None):
        raise SettingsError("name the file to write once, as in: bayesrecon convert meas.dat -o scan.h5")
    path, output = arguments.input, arguments.output or arguments.target
    target = Path(output) if switch_for(Path(output)) == "cfl" else file_for(output, path)
    is_for_bart, reading = bool(switch_for(target)), (path, arguments.group, description_from(arguments))
    with naming(path), open_source(*reading, with_survey=True, as_measured=not is_for_bart) as source:
        if is_for_bart:
            written = write_cfl(source, target, arguments.overwrite)
        else:
            written = write_ismrmrd(source, target, arguments.overwrite, [path, *source.companions])
    for warning in source.header.warnings:
        log.warning("%s", warning)
    log.info("wrote %s", ", ".join(map(str, written)))
    return 0
