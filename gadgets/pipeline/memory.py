"""Gives freed memory back to the system."""

import contextlib
import ctypes


def return_freed_memory() -> None:
    """glibc keeps what one thread's many small arrays took, and does not lend it to other threads."""
    with contextlib.suppress(AttributeError, OSError, TypeError):  # another C library
        ctypes.CDLL(None).malloc_trim(0)
