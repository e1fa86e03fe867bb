"""`python -m benchmarks.speed [PART ...]`. It needs an otherwise idle machine, `bart` on PATH, and git."""

import shutil

from benchmarks.common import Report, parser_with_data
from benchmarks.speed import (
    accuracy,
    against_bart,
    coils,
    epi,
    exam,
    formats,
    kinds,
    maps,
    measured,
    repetitions,
    samplers,
    scaling,
    step,
    viewer,
)
from gadgets.commands.warm import warm

PARTS = {
    "bart": against_bart.run,
    "measured": measured.run,
    "start": measured.compiling,
    "coils": coils.run,
    "repetitions": repetitions.times,
    "run": repetitions.long_run,
    "multiband": repetitions.multiband,
    "accuracy": accuracy.run,
    "independence": accuracy.independence,
    "kinds": kinds.run,
    "epi": epi.run,
    "exam": exam.run,
    "step": step.run,
    "samplers": samplers.run,
    "workers": scaling.workers,
    "growth": scaling.growth,
    "volume": scaling.volume,
    "maps": maps.run,
    "formats": formats.run,
    "viewer": viewer.run,
}
_BESIDE_BART = ("bart", "measured", "coils", "repetitions", "accuracy", "kinds", "epi", "exam")


def main() -> None:
    parser = parser_with_data(__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    arguments = parser.parse_args()
    parts = arguments.parts or list(PARTS)
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no such part: {', '.join(unknown)}")
    if shutil.which("bart") is None:
        print(f"Skipped {', '.join(_BESIDE_BART)}: `bart` is not on PATH.\n")
        parts = [part for part in parts if part not in _BESIDE_BART]
    warm()
    report = Report("speed")
    for part in parts:
        PARTS[part](report, arguments.data)


main()
