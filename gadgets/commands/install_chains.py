"""Put the Gadgetron chains into a Gadgetron installation."""

from __future__ import annotations

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from gadgets.options.presets import chain_paths
from recon_core.errors import ReconError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "home",
        nargs="?",
        type=Path,
        help="Gadgetron's prefix, which holds share/gadgetron (default: $GADGETRON_HOME, or where `gadgetron` is)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace installed chains that differ from ours")


def run(arguments: argparse.Namespace) -> int:
    home = arguments.home or _find_home()
    if not (home / "share" / "gadgetron").is_dir():
        raise ReconError(f"{home} is not a Gadgetron installation: it has no share/gadgetron")
    directory = home / "share" / "gadgetron" / "config"
    chains = {directory / path.name: path.read_bytes() for path in chain_paths()}
    try:
        edited = [path.name for path, content in chains.items() if path.exists() and path.read_bytes() != content]
        if edited and not arguments.overwrite:
            raise ReconError(f"{directory} has other versions of {', '.join(edited)}; --overwrite replaces them")
        directory.mkdir(exist_ok=True)
        for path, content in chains.items():
            path.write_bytes(content)
            print(path)
    except OSError as error:
        raise ReconError(f"cannot write the chains to {directory}: {error.strerror}") from error
    if not _python_on_path_has_gadget():
        print(
            "warning: Gadgetron runs the first `python` on its PATH, and the one on this PATH lacks the gadget; "
            f"put {Path(sys.executable).parent} first when you start Gadgetron",
            file=sys.stderr,
        )
    return 0


def _find_home() -> Path:
    if home := os.environ.get("GADGETRON_HOME"):
        return Path(home)
    if program := shutil.which("gadgetron"):
        return Path(program).resolve().parents[1]
    raise ReconError("no Gadgetron found: give its prefix, set GADGETRON_HOME, or put `gadgetron` on PATH")


def _python_on_path_has_gadget() -> bool:
    python = shutil.which("python") or shutil.which("python3")
    if python is None:
        return False
    return subprocess.run([python, "-c", "import gadgets.online"], cwd="/", capture_output=True).returncode == 0
