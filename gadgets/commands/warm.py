"""Compile and cache the kernels now, so that the first scan does not wait for it."""

import argparse
import gc
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    gc.disable()  # the compiler makes millions of objects that live on, and the collector would walk them often
    try:
        warm()
    finally:
        gc.enable()
    return 0


def warm() -> None:
    """The bytecode too: an editable install has none where Python is told not to write it on import."""
    import compileall

    import recon_core

    for package in (Path(__file__).parents[1], Path(recon_core.__path__[0])):
        compileall.compile_dir(package, quiet=2)
    recon_core.warm_up()
