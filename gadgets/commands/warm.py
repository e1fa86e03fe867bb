"""Compile and cache the kernels now, so that the first scan does not wait for it."""

import argparse
import gc
from collections.abc import Sequence
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cpu-levels", metavar="LEVEL", nargs="+", choices=("v2", "v3", "v4"),
        help="compile for any x86-64 processor of these levels and of this one's: v2, v3 (AVX2) or v4 (AVX-512)",
    )  # fmt: skip


def run(arguments: argparse.Namespace) -> int:
    gc.disable()  # the compiler makes millions of objects that live on, and the collector would walk them often
    try:
        warm(arguments.cpu_levels or ())
    finally:
        gc.enable()
    return 0


def warm(levels: Sequence[str] = ()) -> None:
    """The bytecode too: an editable install has none where Python is told not to write it on import."""
    import compileall

    import recon_core
    from gadgets.commands.warming import warm_for_levels, warm_for_this_processor

    for package in (Path(__file__).parents[1], Path(recon_core.__path__[0])):
        compileall.compile_dir(package, quiet=2)
    if levels:
        warm_for_levels([f"x86-64-{level}" for level in levels])
    else:
        warm_for_this_processor()
