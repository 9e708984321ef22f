"""The class's basis `B` for a block of quotes, which is never held as one dense matrix."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from bope_batch.estimation.problem import Array


@dataclass(frozen=True)
class Design:
    """`B` for some quotes at some prices, as sparse columns, dense ones, and then any `means`.

    Attributes:
        means: Those of the other columns at the logged prices, over each quote's rare product.
    """

    sparse: csr_array
    dense: Array
    means: csr_array | None = None

    def gram(self, weights: Array) -> Array:
        """`Bᵀ diag(weights) B`.

        With `means`, it is right only as a sum over all blocks, with their own weights `v`. Their
        product with themselves is then that with the other columns, which is far quicker.
        """
        own, dense = self.sparse, self.dense * weights[:, None]
        data = own.data * np.repeat(weights, np.diff(own.indptr))
        weighted = csr_array((data, own.indices, own.indptr), own.shape)
        first = (own.T.tocsr() @ weighted).toarray()
        mixed = own.T @ dense
        found = np.block([[first, mixed], [mixed.T, self.dense.T @ dense]])
        if self.means is None:
            return found
        mixed = np.vstack([(weighted.T.tocsr() @ self.means).toarray(), dense.T @ self.means])
        return np.block([[found, mixed], [mixed.T, (mixed + mixed.T) / 2]])

    def sums(self, weights: Array) -> Array:
        """`weights B`, for weights of shape (k, n)."""
        means = [] if self.means is None else [weights @ self.means]
        return np.hstack([(self.sparse.T @ weights.T).T, weights @ self.dense, *means])

    def values(self, coefficients: Array) -> Array:
        """`coefficients Bᵀ`, shape (k, n)."""
        ends = np.cumsum([self.sparse.shape[1], self.dense.shape[1]])
        first, second, third = np.split(coefficients, ends, axis=1)
        found = second @ self.dense.T + (self.sparse @ first.T).T
        return found if self.means is None else found + (self.means @ third.T).T
