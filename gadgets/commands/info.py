"""Say what a scan holds, how it will be read, and what is amiss, without reconstructing it."""

import argparse
from pathlib import Path

from gadgets.commands.options import add_input_flags, add_option_flags, description_from, settings_from


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="FILE", type=Path, help="raw data in any form that recon reads")
    add_input_flags(parser)
    add_option_flags(parser)


def run(arguments: argparse.Namespace) -> int:
    from gadgets.formats.sources import naming, open_source
    from gadgets.offline.info import describe_scan
    from gadgets.offline.replay import read_noise

    settings = settings_from(arguments)
    noise = None if arguments.noise is None else read_noise(arguments.noise)
    with naming(arguments.input), open_source(arguments.input, arguments.group, description_from(arguments)) as source:
        for label, text in describe_scan(source, noise, settings):
            printable = "".join(letter if letter.isprintable() else " " for letter in text)
            print(f"{label + ':':<14}{printable}", flush=True)
    return 0
