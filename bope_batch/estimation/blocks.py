"""Passes over a log in blocks of quotes, on all the cores that the process may use."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from bope_batch.estimation.problem import Array

Rows = NDArray[np.integer[Any]] | slice
Item = TypeVar("Item")
Output = TypeVar("Output")

# Long enough to hide Python's overhead, and short enough for a block's vectors to stay in cache.
BLOCK_QUOTES = 16_384
# Below this, a second thread costs more in waiting than it saves.
_FEW_QUOTES = 50_000
# A sample is taken in runs, so that it keeps pairs of quotes from one cluster.
_RUN = 16

_workers: ContextVar[int | None] = ContextVar("workers", default=None)


def blocks(n_quotes: int) -> list[slice]:
    return [slice(at, min(at + BLOCK_QUOTES, n_quotes)) for at in range(0, n_quotes, BLOCK_QUOTES)]


@lru_cache(maxsize=16)
def sample(n_quotes: int, most: int) -> Rows:
    """All rows, or about `most` of them. The log's order is as good as random."""
    if n_quotes <= most:
        return slice(None)
    starts = np.linspace(0, n_quotes - _RUN, math.ceil(most / _RUN)).astype(np.intp)
    rows = np.unique(starts[:, None] + np.arange(_RUN))
    rows.flags.writeable = False
    return rows


def group_sums(groups: NDArray[np.integer[Any]], values: NDArray[Any], size: int = 0) -> Array:
    return np.asarray(np.bincount(groups, values, size), dtype=float)


def renumbered(clusters: NDArray[np.integer[Any]]) -> NDArray[np.int32]:
    """From 0, in the log's order, which does not depend on the order of the caller's rows."""
    return np.cumsum(np.diff(clusters, prepend=clusters[:1]) != 0, dtype=np.int32)


def one_of_each(clusters: NDArray[np.integer[Any]]) -> NDArray[np.intp]:
    """One row of each cluster, drawn by a fixed lot, in the clusters' order."""
    order = np.random.default_rng(0).permutation(len(clusters))
    return order[np.unique(clusters[order], return_index=True)[1]]


def in_threads(work: Callable[[Item], Output], items: Iterable[Item]) -> Iterator[Output]:
    """`map`, in order, so that sums do not depend on the number of threads."""
    workers = _workers.get() or 1
    if workers == 1:
        yield from map(work, items)
        return
    with ThreadPoolExecutor(workers) as pool:
        running: deque[Future[Output]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > 2 * workers:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


@contextmanager
def threads_for(n_quotes: int) -> Iterator[None]:
    """Give a large log's blocks the threads that BLAS was allowed, and BLAS itself one."""
    if _workers.get() is not None:
        yield
        return
    controller = _controller()
    allowed = [each["num_threads"] for each in controller.select(user_api="blas").info()]
    large = n_quotes >= _FEW_QUOTES
    token = _workers.set(min(allowed, default=os.cpu_count() or 1) if large else 1)
    try:
        with controller.limit(limits=1, user_api="blas" if large else None):
            yield
    finally:
        _workers.reset(token)


@cache
def _controller() -> ThreadpoolController:
    # A controller only knows the libraries that are loaded when it is made.
    import sklearn.ensemble  # noqa: F401

    return ThreadpoolController()
