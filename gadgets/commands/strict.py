"""The flag that turns a doubtful image into an exit status."""

from __future__ import annotations

import argparse
import logging
from collections.abc import Iterable

from recon_core.findings import Verdict, worst

log = logging.getLogger(__name__)

DOUBTFUL = 3


def add_strict_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--strict", action="store_true", help="write everything, but exit with 3 if an image is doubtful"
    )


def exit_status(arguments: argparse.Namespace, verdicts: Iterable[Verdict]) -> int:
    """Of a run in which nothing failed."""
    if not arguments.strict or worst(verdicts) != "doubtful":
        return 0
    log.warning("an image is doubtful, so --strict exits with %d", DOUBTFUL)
    return DOUBTFUL
