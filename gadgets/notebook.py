"""From a file to labelled arrays, in one call."""

from __future__ import annotations

import contextlib
import logging
import tempfile
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from recon_core.errors import SettingsError
from recon_core.settings import Settings

if TYPE_CHECKING:
    import xarray

log = logging.getLogger(__name__)


def reconstruct_file(
    path: str | PathLike[str],
    settings: Settings | None = None,
    *,
    output: str | PathLike[str] | None = None,
    overwrite: bool = False,
    resume: bool = False,
    group: str | None = None,
    noise: str | PathLike[str] | None = None,
    body_coil: str | PathLike[str] | None = None,
    sequence: str | PathLike[str] | None = None,
    axes: str | None = None,
    trajectory: str | PathLike[str] | None = None,
    matrix: str | None = None,
    field_of_view: str | None = None,
    workers: int | None = None,
    progress: bool = False,
    **options: Any,
) -> xarray.Dataset:
    """Reconstruct a raw file as `bayesrecon recon` does, and return the same Dataset as `load_result`.

    Args:
        settings: the options; keywords such as `prior="tv"` or `posterior_samples=64` override them.
        output: an ISMRMRD result to keep as well, for `load_result` and the commands. `overwrite` replaces one.
        resume: go on where an interrupted call with the same `output` stopped.
        group, noise, body_coil, sequence, axes, trajectory, matrix, field_of_view, workers: as the flags so named.
        progress: show a bar.

    Raises:
        ReconError: there is no image. If only some frames fail, they are logged and named in the attribute "errors".
    """
    from tqdm.auto import tqdm

    from gadgets.export import OutputOptions
    from gadgets.formats.description import Description
    from gadgets.offline.replay import FramesMissing, Reading, replay_file

    if resume and not output:
        raise SettingsError("resume needs the output that the interrupted call was given")
    settings, description = (
        (settings or Settings()).updated(options),
        Description(_path(sequence), axes, _path(trajectory), matrix, field_of_view),
    )
    reading = Reading(group, _path(noise), description=description, body_coil=_path(body_coil))
    with contextlib.ExitStack() as stack:
        result = Path(output or Path(stack.enter_context(tempfile.TemporaryDirectory()), "result.h5"))
        layout = "{percentage:3.0f}%|{bar}| {n:.1f}/{total_fmt} frames [{elapsed}<{remaining}]"
        bar = stack.enter_context(tqdm(total=1, bar_format=layout, miniters=0, disable=not progress))

        def show(total: int, done: float) -> None:
            bar.total = total
            bar.update(done - bar.n)

        try:
            outputs = OutputOptions(overwrite=overwrite)
            replay_file(
                Path(path), result, settings, options=outputs, reading=reading, workers=workers, progress=show,
                resume=resume, resumable=bool(output),
            )  # fmt: skip
        except FramesMissing as error:
            log.error("%s", str(error).partition("; the other images")[0])
        return load_result(result)


def _path(name: str | PathLike[str] | None) -> Path | None:
    return Path(name) if name else None


def load_result(path: str | PathLike[str]) -> xarray.Dataset:
    """Read a result of `bayesrecon recon` or `send` into memory, as an xarray Dataset.

    Each series is a variable, such as `data["mean"]` and `data["std"]`, whose last dimensions are y and x.
    docs/reference/datasets.md lists all that it holds.
    """
    from gadgets.export.labelled import as_dataset
    from gadgets.export.result import open_result

    with open_result(Path(path)) as result:
        return as_dataset(result)
