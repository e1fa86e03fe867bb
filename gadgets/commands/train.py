"""Train the learned prior on your own images or fully sampled scans."""

from __future__ import annotations

import argparse
import importlib.util
import logging
from pathlib import Path

from gadgets.commands.options import positive
from recon_core.errors import ReconError
from recon_core.settings import find_option

log = logging.getLogger(__name__)

_STEPS = 8000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", metavar="IN", nargs="+", type=Path,
        help="magnitude images (NumPy, NIfTI), fully sampled scans (as recon reads, or NumPy), or folders of them",
    )  # fmt: skip
    parser.add_argument(
        "-o", "--output", metavar="PRIOR.npz", type=Path, required=True, help="the file to write, for --prior-file"
    )
    parser.add_argument(
        "--steps", metavar="N", type=positive, default=_STEPS, help=f"steps of the optimiser (default: {_STEPS})"
    )
    parser.add_argument("--seed", metavar="N", default=0, help="seed of the random streams (default: 0)")
    parser.add_argument("--overwrite", action="store_true", help="replace a prior that exists")


def run(arguments: argparse.Namespace) -> int:
    if importlib.util.find_spec("torch") is None:
        raise ReconError("training needs the package torch: install bayesrecon with its 'train' extra")
    from gadgets.export.staging import check_targets, staged
    from gadgets.offline.training_data import read_pictures
    from recon_core.priors.weights import read_weights, write_weights
    from recon_core.training.trainer import train

    def progress(done: int, total: int) -> None:
        if done % max(total // 20, 1) == 0:
            log.info("step %d of %d", done, total)

    output, seed = arguments.output, find_option("seed").parse(arguments.seed)
    check_targets([output], arguments.overwrite, arguments.inputs)
    if output.exists():
        read_weights(output)  # --overwrite replaces a prior, and never an archive of images
    pictures = list(read_pictures(arguments.inputs))
    log.info("read %d slices of %d subjects", len(pictures), len({picture.subject for picture in pictures}))
    with staged([output], arguments.overwrite) as folder:
        trained = train(pictures, arguments.steps, seed, progress)
        write_weights(folder / output.name, trained.arrays)
    log.info("wrote %s, SHA-256 %s", output, read_weights(output).digest)
    if trained.error_ratio is None:
        log.warning("one subject leaves none to hold out, so the prior is untested")
    else:
        text = "on the subjects held out (%s), its error is %.3f of the adaptive prior's"
        log.log(
            logging.INFO if trained.error_ratio < 1 else logging.WARNING,
            text,
            ", ".join(trained.held_out),
            trained.error_ratio,
        )
    return 0
