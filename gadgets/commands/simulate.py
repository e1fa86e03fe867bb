"""Write an undersampled ISMRMRD scan of a phantom, with its truth."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from dataclasses import fields
from pathlib import Path

from gadgets.commands.output_path import file_for
from recon_core.settings import find_option


def add_arguments(parser: ArgumentParser) -> None:
    def add(flag: str, kind: type, text: str) -> None:
        parser.add_argument(flag, type=kind, metavar="N" if kind is int else "X", help=text)

    parser.add_argument("-o", "--output", required=True, metavar="SCAN.h5", help="the file to write")
    parser.add_argument("--overwrite", action="store_true", help="replace that file, unless it is a measured scan")
    parser.add_argument(
        "--object",
        choices=("shepp-logan", "asymmetric", "brain"),
        help="the object to scan, with values from 0 to 255 (default: shepp-logan)",
    )
    parser.add_argument(
        "--matrix", type=int, nargs=2, metavar=("LINES", "COLUMNS"), help="size of the image (default: 128 128)"
    )
    add("--coils", int, "number of receive coils (default: 8)")
    add("--slices", int, "number of slices, each 5 mm thick (default: 1)")
    parser.add_argument("--volume", action="store_true", help="encode the slices as one 3-D slab")
    add("--contrasts", int, "number of contrasts (default: 1)")
    parser.add_argument(
        "--echo-times", type=_times, metavar="MS,MS,...",
        help="make a contrast for each echo time; T2 in ms is 160 less half the object's value",
    )  # fmt: skip
    add("--echo-train-length", int, "lines in each shot of a turbo spin echo; 1 is linear order (default: 1)")
    add(
        "--head-motion",
        float,
        "add two jerks of up to X mm and degrees, in the second half of each slice's shots (default: 0)",
    )
    add("--repetitions", int, "number of repetitions, each with its own noise and mask (default: 1)")
    add("--phases", int, "number of cardiac phases, in which the middle of the object beats (default: 1)")
    parser.add_argument(
        "--trajectory",
        choices=("cartesian", "radial", "golden-angle", "spiral", "epi"),
        help="the path through k-space (default: cartesian)",
    )
    add("--shots", int, "shots in each frame (default: π/2 · matrix / acceleration spokes, 12 arms, or 1 train of EPI)")
    add("--multiband", int, "number of slices that are excited together, with a CAIPI shift (default: 1)")
    add("--partial-fourier", float, "the share of the lines that EPI or multiband reaches (default: 1)")
    add("--ghost", float, "a factor on the phases of EPI's odd and even lines, and of its shots (default: 1)")
    parser.add_argument("--no-navigators", dest="navigators", action="store_false", help="leave EPI's navigators out")
    parser.add_argument(
        "--trajectory-units",
        choices=find_option("trajectory-units").choices,
        help="units in which the trajectory is written (default: normalised)",
    )
    add("--gradient-delay", float, "gradient delay of a radial scan, in samples (default: 0)")
    parser.add_argument(
        "--mask",
        choices=("uniform", "cartesian", "random", "radial"),
        help="measure evenly spaced or random lines; with --volume also random points or spokes in the ky-kz plane "
        "(default: uniform)",
    )
    add(
        "--acceleration",
        float,
        "the uniform mask keeps one line in X and the calibration lines, and the others 1/X of k-space in all "
        "(default: 4, or 2 for EPI and multiband)",
    )
    add("--calibration", int, "width of the fully sampled centre (default: 24)")
    add("--oversampling", int, "factor by which the readout is oversampled (default: 2)")
    add("--noise-std", float, "noise level σ of each real part of a sample, RMS over the coils (default: 3)")
    parser.add_argument("--no-noise-scan", dest="noise_scan", action="store_false", help="leave the noise scan out")
    add("--seed", int, "seed of the noise, the phase and the mask (default: 0)")


def _times(text: str) -> tuple[float, ...]:
    try:
        return tuple(map(float, text.split(",")))
    except ValueError:
        raise ArgumentTypeError(f"must be numbers with commas between them, not {text!r}") from None


def run(arguments: Namespace) -> int:
    from gadgets.offline.protocol import Protocol
    from gadgets.offline.simulate import write_simulation

    given = {item.name: getattr(arguments, item.name) for item in fields(Protocol)}
    given["matrix"] = given["matrix"] and tuple(given["matrix"])
    if given["echo_times"] and given["contrasts"] is None:
        given["contrasts"] = len(given["echo_times"])
    if given["trajectory"] == "epi" or (given["multiband"] or 1) > 1:
        usual = {"acceleration": 2.0, "slices": given["multiband"]}
        given |= {name: value for name, value in usual.items() if given[name] is None}
    protocol = Protocol(**{name: value for name, value in given.items() if value is not None})
    write_simulation(file_for(arguments.output, Path("scan")), protocol, arguments.overwrite)
    return 0
