"""Flags that several subcommands share: the options of a reconstruction, and how its input is read."""

from __future__ import annotations

import argparse
from dataclasses import fields, replace
from pathlib import Path

from gadgets.formats.description import Description
from recon_core.errors import SettingsError
from recon_core.settings import OPTIONS, Settings

_PREFIX = "option_"


def add_option_flags(parser: argparse.ArgumentParser) -> None:
    """One flag for each option, and --config. Values are checked by `Settings`, as at every other entrance."""
    group = parser.add_argument_group("reconstruction options")
    group.add_argument("--config", metavar="FILE", help="TOML file of options, or a preset's name; flags override it")
    for option in OPTIONS:
        flag, destination = f"--{option.name}", _PREFIX + option.attribute
        default = "auto" if option.default is None else str(option.default).lower()
        text = f"{option.help} (default: {default})".replace("%", "%%")
        if option.kind is bool:
            group.add_argument(flag, dest=destination, action=argparse.BooleanOptionalAction, help=text)
        else:
            metavar = "|".join(option.choices) or {int: "N", float: "X", str: "NAME", tuple: "X,X,..."}[option.kind]
            metavar = "FILE" if option.is_path else metavar
            group.add_argument(flag, dest=destination, metavar=metavar, help=text)


def options_from(arguments: argparse.Namespace) -> dict[str, object]:
    """The options that were given, by name: those of the config, then the flags."""
    flags = {option.name: getattr(arguments, _PREFIX + option.attribute) for option in OPTIONS}
    given = {name: value for name, value in flags.items() if value is not None}
    if getattr(arguments, "body_coil", None) and not given.setdefault("intensity-correction", True):
        raise SettingsError("--body-coil is for intensity correction, and cannot go with --no-intensity-correction")
    return given if arguments.config is None else _config(arguments.config) | given


def settings_from(arguments: argparse.Namespace) -> Settings:
    """A prior's file is read once now, so that a bad one is refused before any scan is."""
    settings = Settings().updated(options_from(arguments))
    if settings.prior_file is None:
        return settings
    from recon_core.priors.weights import read_weights

    read_weights(Path(settings.prior_file))
    return replace(settings, prior_file=str(Path(settings.prior_file).absolute()))


def _config(name: str) -> dict[str, object]:
    from gadgets.options.config import read_config

    if Path(name).is_file() or not name.replace("-", "").isalnum():
        return read_config(Path(name))
    from gadgets.options.presets import preset_path

    return read_config(preset_path(name))


def add_format_flags(parser: argparse.ArgumentParser) -> None:
    """The flags of every command that reads raw data."""
    group = parser.add_argument_group("how the file is read")
    group.add_argument("--group", metavar="NAME", help="the scan or array to read from a file that holds several")
    group.add_argument(
        "--sequence", metavar="FILE.seq", type=Path,
        help="the Pulseq sequence that a Siemens scan ran (default: the .seq of the same name, if there is one)",
    )  # fmt: skip
    group.add_argument("--axes", metavar="NAMES", help="the axes of an array, such as coil,ky,kx")
    group.add_argument("--trajectory", metavar="FILE", type=Path, help="where the samples of an array lie")
    group.add_argument("--matrix", metavar="X[xY]", help="the image's matrix, where the file does not give it")
    group.add_argument(
        "--field-of-view", metavar="X[xY[xZ]]", help="the field of view in mm, where the file does not give it"
    )


def description_from(arguments: argparse.Namespace) -> Description:
    return Description(**{item.name: getattr(arguments, item.name) for item in fields(Description)})


def add_input_flags(parser: argparse.ArgumentParser) -> None:
    add_format_flags(parser)
    parser.add_argument("--noise", metavar="FILE[:GROUP]", type=Path, help="take the noise scan from this file")


def add_body_coil_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--body-coil", metavar="FILE[:GROUP]", type=Path,
        help="take the coils' shading out by this scan of the body coil; it implies --intensity-correction",
    )  # fmt: skip


def positive(text: str) -> int:
    """An argparse type."""
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"must be a whole number of 1 or more, not {text!r}")
    return int(text)
