"""How much memory a fit and its evaluations take."""

from bope_batch.estimation.models.paper.kernel import MAX_RANK
from bope_batch.estimation.models.safe.reference import MOST_ENTRIES

MEGABYTE = 2**20
# The interpreter with its libraries.
_AT_START = 300 * MEGABYTE
# Policies that are judged together share the baseline's estimate, and hold their prices meanwhile.
_PRICE_BYTES, _MOST_AT_ONCE = 400 * MEGABYTE, 12
_BYTES_PER_QUOTE, _BYTES_PER_FEATURE = 170, 8


def memory_needed(n_quotes: int, n_features: int, model: str = "safe") -> int:
    """Bytes for one process that fits and evaluates, if the features are numbers or short lists."""
    if model != "safe":
        straight = n_features + 2 + min(64, 3 * n_features)
        return _AT_START + 8 * n_quotes * (4 * MAX_RANK + 6 * straight + 160)
    design = 8 * min(MOST_ENTRIES, n_quotes * 16 * (n_features + 8))
    # The reference's design is copied by fold, and a pass holds a few blocks at once.
    return _AT_START + 4 * design + n_quotes * (_BYTES_PER_QUOTE + _BYTES_PER_FEATURE * n_features)


def policies_at_once(n_quotes: int) -> int:
    return min(max(_PRICE_BYTES // (8 * n_quotes), 1), _MOST_AT_ONCE)
