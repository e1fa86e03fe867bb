"""`python -m benchmarks.speed [PART ...]`. It needs an otherwise idle machine, and `bart` on PATH."""

import argparse

import recon_core
from benchmarks.common import Report
from benchmarks.speed import against_bart, samplers, scaling, step

PARTS = {
    "bart": against_bart.run,
    "step": step.run,
    "samplers": samplers.run,
    "workers": scaling.workers,
    "growth": scaling.growth,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    recon_core.warm_up()
    report = Report("speed")
    for part in parts:
        PARTS[part](report)


main()
