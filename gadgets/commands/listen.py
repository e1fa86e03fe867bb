"""Keep the gadget running, with warm workers, for Gadgetron chains that use <connect>."""

from __future__ import annotations

import argparse

from gadgets.commands import serve

DEFAULT_PORT = 9020


def add_arguments(parser: argparse.ArgumentParser) -> None:
    serve.add_arguments(parser, DEFAULT_PORT)
    parser.add_argument("--noise-adjust", action="store_true", help="the chains have NoiseAdjust before the gadget")


def run(arguments: argparse.Namespace) -> int:
    return serve.run(arguments, "gadgets.online.peers:ChainSession")
