"""Compile and cache the kernels now, so that the first scan does not wait for it."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    warm()
    return 0


def warm() -> None:
    """The bytecode too: an editable install has none where Python is told not to write it on import."""
    import compileall

    import gadgets
    import recon_core

    for package in (gadgets, recon_core):
        compileall.compile_dir(Path(package.__path__[0]), quiet=2)
    recon_core.warm_up()
