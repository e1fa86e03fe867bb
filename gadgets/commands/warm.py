"""Compile and cache the kernels now, so that the first scan does not wait for it."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes none."""


def run(arguments: argparse.Namespace) -> int:
    import recon_core

    recon_core.warm_up()
    return 0
