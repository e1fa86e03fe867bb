"""The files of the kernel cache, each with a checksum. A damaged one counts as absent, and is written again."""

from __future__ import annotations

import contextlib
import hashlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from numba.core.caching import IndexDataCacheFile

_DIGEST_BYTES = hashlib.sha256().digest_size


def _is_intact(path: str) -> bool:
    content = Path(path).read_bytes()
    return hashlib.sha256(content[:-_DIGEST_BYTES]).digest() == content[-_DIGEST_BYTES:]


class CheckedFiles(IndexDataCacheFile):
    """Numba's index and data files. Machine code with a wrong byte would load without complaint, and then crash."""

    def save(self, key: object, data: object) -> None:
        super().save(key, (key, data))

    def load(self, key: object) -> Any:
        """The data hold their key: a new index numbers its files from 1 again, and two processes may write at once."""
        with contextlib.suppress(Exception):  # unpickling can raise anything
            own_key, data = super().load(key)
            if own_key == key:
                return data
        return None

    def _load_index(self) -> dict[object, str]:
        with contextlib.suppress(Exception):  # an intact index may still name a class that is gone
            if _is_intact(self._index_path):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if _is_intact(self._data_path(name)) else None

    @contextlib.contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[io.BytesIO]:
        """The checksum follows the pickles, where their reader does not look."""
        yield (content := io.BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(content.getvalue() + hashlib.sha256(content.getvalue()).digest())
