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
    parser.add_argument("--overwrite", action="store_true", help="replace it, unless it is a measured scan")
    parser.add_argument(
        "--object", choices=("shepp-logan", "asymmetric", "brain"), help="values 0 to 255 (shepp-logan)"
    )
    parser.add_argument("--matrix", type=int, nargs=2, metavar=("LINES", "COLUMNS"), help="image size (128 128)")
    add("--coils", int, "receive coils (8)")
    add("--slices", int, "slices of 5 mm (1)")
    parser.add_argument("--volume", action="store_true", help="encode the slices as one 3-D slab")
    add("--contrasts", int, "contrasts (1)")
    parser.add_argument(
        "--echo-times", type=_times, metavar="MS,MS,...",
        help="one contrast for each, decaying by a T2 in ms of 160 less half the object's value",
    )  # fmt: skip
    add("--echo-train-length", int, "lines in each shot of a turbo spin echo; 1 measures them in linear order (1)")
    add("--head-motion", float, "two jerks in the second half of each slice's shots, of up to X mm and degrees (0)")
    add("--repetitions", int, "repetitions, each with its own noise and mask (1)")
    add("--phases", int, "cardiac phases, in which the middle of the object beats (1)")
    parser.add_argument(
        "--trajectory", choices=("cartesian", "radial", "golden-angle", "spiral", "epi"), help="(cartesian)"
    )
    add("--shots", int, "of each frame (π/2 · matrix / acceleration spokes, 12 arms, or 1 train of EPI)")
    add("--multiband", int, "slices that are excited together, with a CAIPI shift (1)")
    add("--partial-fourier", float, "the share of the lines that EPI or multiband reaches (1)")
    add("--ghost", float, "a factor on the phases of EPI's odd and even lines, and of its shots (1)")
    parser.add_argument("--no-navigators", dest="navigators", action="store_false", help="leave those of EPI out")
    parser.add_argument("--trajectory-units", choices=find_option("trajectory-units").choices, help="(normalised)")
    add("--gradient-delay", float, "of a radial scan, in samples (0)")
    parser.add_argument(
        "--mask",
        choices=("uniform", "cartesian", "random", "radial"),
        help="evenly spaced or random lines; with --volume also random points or spokes in the ky-kz plane (uniform)",
    )
    add(
        "--acceleration",
        float,
        "uniform: one line in X, and the calibration lines; others: 1/X of k-space in all (4; 2 for EPI and multiband)",
    )
    add("--calibration", int, "width of the fully sampled centre (24)")
    add("--oversampling", int, "of the readout (2)")
    add("--noise-std", float, "σ of each real part of a sample, RMS over the coils (3)")
    parser.add_argument("--no-noise-scan", dest="noise_scan", action="store_false", help="leave the noise scan out")
    add("--seed", int, "of the noise, phase and mask (0)")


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
