"""Tells a caller how far a run of several pieces has come, by a function of theirs or by a bar."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence

from recon_core.result import Progress


@contextlib.contextmanager
def following(progress: Progress | bool | None, sizes: Sequence[int]) -> Iterator[Callable[[int], Progress | None]]:
    """Yields the callback of each piece, given its number. `sizes` counts each piece's images.

    A chain usually stops long before its budget, so the bar counts images, and shows the steps beside them.
    """
    if callable(progress):
        yield lambda piece: lambda done, most: progress(piece * most + done, len(sizes) * most)
    elif not progress:
        yield lambda piece: None
    else:
        from tqdm.auto import tqdm

        with tqdm(total=sum(sizes), unit="image", miniters=0, smoothing=0) as bar:

            def show(piece: int, done: int) -> None:
                bar.set_postfix_str(f"step {done}", refresh=False)
                bar.update(sum(sizes[:piece]) - bar.n)

            yield lambda piece: lambda done, most: show(piece, done)
            bar.update(bar.total - bar.n)
