"""Say what a scan holds, how it will be read, and what is amiss, without reconstructing it."""

import argparse
from pathlib import Path

from gadgets.commands.options import (
    add_body_coil_flag,
    add_input_flags,
    add_option_flags,
    description_from,
    settings_from,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="FILE", type=Path, help="raw data in any form that recon reads")
    add_input_flags(parser)
    add_body_coil_flag(parser)
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from gadgets.formats.sources import naming
    from gadgets.offline.body_coil import open_scan
    from gadgets.offline.info import describe_scan
    from gadgets.offline.replay import read_noise

    settings = settings_from(arguments)
    noise = None if arguments.noise is None else read_noise(arguments.noise)
    scan = open_scan(
        arguments.input,
        arguments.group,
        description_from(arguments),
        settings.intensity_correction,
        arguments.body_coil,
    )
    with scan as source, naming(arguments.input):
        for label, text in describe_scan(source, noise, settings):
            printable = "".join(letter if letter.isprintable() else " " for letter in text)
            print(f"{label + ':':<14}{printable}", flush=True)
    return 0
