"""Handing freed memory back to the system."""

import contextlib
import ctypes
import gc
from collections.abc import Iterator

import pyarrow as pa


def release_memory() -> None:
    """Allocators keep what a step has freed, and the next step's peak would add to it."""
    gc.collect()
    pa.default_memory_pool().release_unused()
    with contextlib.suppress(OSError, AttributeError):
        ctypes.CDLL("libc.so.6").malloc_trim(0)


@contextlib.contextmanager
def without_collections() -> Iterator[None]:
    """For making millions of small lists, over which the collector would walk again and again."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
