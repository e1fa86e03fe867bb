"""The bar of a command that takes a while."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from typing import Any


@contextlib.contextmanager
def progress_bar() -> Iterator[Callable[[int, float], None] | None]:
    """A bar on a terminal, which log lines pass above. A log file gets no bar."""
    if not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    layout = "{percentage:3.0f}%|{bar}| {n:.1f}/{total_fmt} [{elapsed}<{remaining}]"
    bar: Any = tqdm(total=1, bar_format=layout, leave=False, miniters=0)

    def show(total: int, done: float) -> None:
        bar.total = total
        bar.update(done - bar.n)

    with bar, logging_redirect_tqdm():
        yield show
