"""The subcommands of `bayesrecon`: each module has `add_arguments(parser)` and `run(arguments)`."""

import logging


def set_log_level(level: int) -> None:
    """Of this project's loggers. The libraries' stay at warnings."""
    for package in ("gadgets", "recon_core"):
        logging.getLogger(package).setLevel(level)
