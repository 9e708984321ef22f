"""Groups of quotes that are alike in something that is known without their outcomes."""

from collections.abc import Callable, Sequence

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from bope_batch.estimation.blocks import Rows, blocks, in_threads, renumbered, sample
from bope_batch.estimation.inputs.features import Codes, Feature, explained_share
from bope_batch.estimation.problem import Array, Mask

Columns = Callable[[Rows], Sequence[Array]]

MOST_QUOTES = 30_000
_FEWEST_QUOTES = 20  # of a leaf, in the half that grows the tree
_LEAVES_PER_STRATUM = 3
# Strata must differ by this χ², plus one for each leaf that they were chosen among.
_SIGNIFICANT = 12
_CLEAR = 3  # standard errors
_DIGITS = 5  # so that rounding errors break no ties


def most_strata(n_quotes: int) -> int:
    """2 for 500 quotes, 4 for 5,000, and at most 8."""
    return int(np.clip(round(n_quotes ** (1 / 3) / 4), 2, 8))


def stratify(
    n_quotes: int,
    targets: Sequence[Array],
    numbers: Columns,
    features: Sequence[Feature],
    clusters: Codes | None,
    least_gain: float,
) -> Codes:
    """Each quote's stratum, as a function of the `numbers` and the `features` alone.

    One half of the quotes grows a regression tree. The other half then merges its leaves, until
    all that are left differ clearly.

    Args:
        targets: What quotes of a stratum should be alike in, on `sample(n_quotes, MOST_QUOTES)`.
        least_gain: A further stratum must take this much off the targets' mean squared error.
    """
    rows, most = sample(n_quotes, MOST_QUOTES), most_strata(n_quotes)
    y = np.round(np.column_stack(targets), _DIGITS)
    units = np.arange(len(y)) if clusters is None else renumbered(clusters[rows])
    grows = np.random.default_rng(0).permutation(units.max() + 1)[units] % 2 == 0
    one = np.zeros(n_quotes, dtype=np.int8)
    if min(grows.sum(), (~grows).sum()) < 2 * _FEWEST_QUOTES or y.var(axis=0).sum() <= least_gain:
        return one
    inputs = _inputs(numbers, features, rows, grows, y)
    x = inputs(rows)
    tree = DecisionTreeRegressor(
        max_leaf_nodes=_LEAVES_PER_STRATUM * most, min_samples_leaf=_FEWEST_QUOTES, random_state=0
    ).fit(x[grows], y[grows])
    of_leaf = _merged(tree.apply(x[~grows]), y[~grows], tree.tree_.node_count, most, least_gain)
    if not of_leaf.any():
        return one
    parts = in_threads(lambda block: of_leaf[tree.tree_.apply(inputs(block))], blocks(n_quotes))
    return np.concatenate(list(parts))


def _inputs(
    numbers: Columns, features: Sequence[Feature], rows: Rows, grows: Mask, y: Array
) -> Callable[[Rows], Array]:
    """A category enters by its mean targets. Least squares adds sums, which trees learn poorly."""
    centred, tables = y[grows] - y[grows].mean(axis=0), []
    for feature in features:
        if feature.values is not None:
            tables.append((feature, np.append(feature.scores(), 0.0)))
            continue
        codes, size = feature.codes[rows][grows], len(feature.counts)
        counts = np.bincount(codes, minlength=size) + 1
        # Many rare categories would seem to explain anything.
        by_chance = _CLEAR * np.sqrt(2 * size) / len(codes)
        told = (each for each in centred.T if explained_share(codes, each) > by_chance)
        tables += [(feature, np.bincount(codes, each, size) / counts) for each in told]

    def plain(some: Rows) -> Array:
        columns = [*numbers(some), *(table[feature.codes[some]] for feature, table in tables)]
        return np.round(np.array(columns), _DIGITS).T

    x = plain(rows)[grows]
    x = x - x.mean(axis=0)
    sums = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ centred)

    def inputs(some: Rows) -> Array:
        own = plain(some)
        return np.hstack([own, own @ sums], dtype=np.float32) if features else own.astype("f4")

    return inputs


def _merged(leaves: Codes, y: Array, n_nodes: int, most: int, least_gain: float) -> Codes:
    """Ward's merging. Returns each node's stratum."""
    nodes, leaves = np.unique(leaves, return_inverse=True)
    counts = np.bincount(leaves).astype(float)
    means = np.array([np.bincount(leaves, each) for each in y.T]).T / counts[:, None]
    noise = float(np.sum((y - means[leaves]) ** 2)) / max(len(y) - len(nodes), 1)
    needed, group = max((_SIGNIFICANT + len(nodes)) * noise, least_gain * len(y)), nodes.argsort()
    while len(alive := np.unique(group)) > 1:
        n, m = counts[alive], means[alive]
        costs = np.sum((m[:, None] - m) ** 2, axis=2) / (1 / n[:, None] + 1 / n)
        np.fill_diagonal(costs, np.inf)
        if len(alive) <= most and costs.min() > needed:
            break
        pair = alive[list(np.unravel_index(np.argmin(costs), costs.shape))]
        means[pair[0]] = np.average(means[pair], axis=0, weights=counts[pair])
        counts[pair[0]] = counts[pair].sum()
        group[group == pair[1]] = pair[0]
    strata = np.zeros(n_nodes, dtype=np.int8)
    strata[nodes] = np.unique(group, return_inverse=True)[1]
    return strata
