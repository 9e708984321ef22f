"""The memory and the time that a log needs, and the refusal of one that is over the budget."""

import functools
import time
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from bope_batch.errors import InputError
from bope_batch.estimation.memory import memory_needed
from bope_batch.pipeline.config import Config, EvaluationSettings
from bope_batch.quotes.snapshots.manifest import Manifest

GB = 10**9
# Reading a window, or loading its snapshot, holds this much for each quote and for each feature.
_READING_BYTES, _BYTES_PER_FEATURE, _LIBRARY_BYTES = 190, 12, 0.5 * GB
# Seconds on one core of the machine of the benchmarks: for each segment and for each quote, with
# ten features. A quote's time grows by a share for each further feature.
_SECONDS = {
    "read": (0.0, 25e-6),
    "fit": (0.15, 12e-6),
    "policy": (0.05, 1.6e-6),
    "curve": (0.2, 9e-6),
}
_SHARE_PER_FEATURE, _START_SECONDS = 0.06, 8
_FEATURES_OF_A_MENU = 12  # take as much memory as its offers and siblings do
_SECOND_CORE = 0.6  # of the first's speed
# A small matrix product, and the time that it takes there.
_YARDSTICK, _YARDSTICK_SECONDS = (8_000, 150), 0.0052


def solving_bytes(settings: EvaluationSettings, n_quotes: int, n_features: int) -> int:
    """For one process that fits and evaluates. BOPE, a baseline, has the paper's kernel."""
    return memory_needed(n_quotes, n_features, "paper" if settings.baselines else settings.model)


def night_bytes(settings: EvaluationSettings, n_quotes: int, largest: int, n_features: int) -> int:
    """For one process, where the largest segment has `largest` of the quotes."""
    per_quote = _READING_BYTES + _BYTES_PER_FEATURE * n_features
    waiting = (n_quotes - largest) * per_quote // 2
    return max(
        solving_bytes(settings, largest, n_features) + waiting,
        int(_LIBRARY_BYTES) + n_quotes * per_quote,
    )


def require_memory(config: Config, settings: EvaluationSettings, *windows: Manifest | None) -> int:
    """The bytes that a process needs for these windows, if that is within the budget."""
    manifests = [manifest for manifest in windows if manifest]
    sizes = sum((Counter(manifest.segments) for manifest in manifests), Counter[str]())
    return require_room(
        config, settings, sizes.total(), max(sizes.values()), len(manifests[0].features)
    )


def require_room(
    config: Config, settings: EvaluationSettings, n_quotes: int, largest: int, n_features: int
) -> int:
    n_features += _FEATURES_OF_A_MENU * (config.source.quotes.offer is not None)
    needed = night_bytes(settings, n_quotes, largest, n_features)
    if needed > config.resources.memory_gb * GB:
        raise InputError(
            f"A night of {n_quotes:,} quotes with {n_features} features needs about "
            f"{needed / GB:.3g} GB, and the budget is {config.resources.memory_gb:g} GB. Raise "
            "memory_gb in [resources], shorten window_days, or split the quotes by a segment."
        )
    return needed


def seconds_to_fit(n_quotes: int, n_features: int) -> float:
    return _seconds("fit", n_quotes, 1, n_features)


def night_seconds(
    n_quotes: int, n_segments: int, n_features: int, n_policies: int, cores: int
) -> float:
    """A rough forecast for the safe model, scaled to this machine's speed."""
    read, fit, policy, curve = (
        _seconds(step, n_quotes, n_segments, n_features) for step in _SECONDS
    )
    speed = 1 + _SECOND_CORE * (cores - 1)
    return _START_SECONDS + read + (fit + n_policies * policy + curve) / speed


def _seconds(step: str, n_quotes: int, n_segments: int, n_features: int) -> float:
    per_segment, per_quote = _SECONDS[step]
    width = 1 + _SHARE_PER_FEATURE * (n_features - 10)
    return (n_segments * per_segment + n_quotes * per_quote * width) * _slowness()


@functools.cache
def _slowness() -> float:
    matrix, seconds = np.ones(_YARDSTICK), []
    with threadpool_limits(1):
        for _ in range(3):
            start = time.perf_counter()
            matrix.T @ matrix
            seconds.append(time.perf_counter() - start)
    return min(seconds) / _YARDSTICK_SECONDS
