"""Going on after an interruption: a journal beside the result keeps each job that the workers have finished."""

from pathlib import Path


def journal_of(output: Path) -> Path:
    """The folder. A run that has no use for it needs none of this package's modules."""
    return output.with_name(f"{output.name}.resume")
