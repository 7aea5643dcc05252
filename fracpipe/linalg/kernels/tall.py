"""Inner products with a long basis, summed more accurately than the BLAS does."""

import cython
import numpy as np

from fracpipe.linalg.kernels.lanes import dot
from fracpipe.linalg.kernels.native import Constant, ConstMatrix, ConstVector, Index, Matrix

# So many entries are summed at a time, and so many stay in the cache while all of the basis passes.
_ENTRIES_PER_SUM = cython.declare(Constant, 256)
_ENTRIES_PER_TILE = cython.declare(Constant, 16_384)


def inner_products(x: ConstMatrix, basis: ConstMatrix) -> np.ndarray:
    """x @ basis.T, for a few vectors x. Both hold their vectors as rows.

    On a smooth vector, the roundings of a long sum all lean one way. With the BLAS's sums, the Krylov bound
    stalls at twice the level on a graph of weakly linked communities.
    """
    n = x.shape[1]
    if basis.shape[1] != n:
        raise ValueError(f"vectors of {n} entries have no inner products with those of {basis.shape[1]}")
    result = np.zeros((len(x), len(basis)))
    products: Matrix = result
    first: Index = 0
    with cython.nogil:
        while first < n:
            end = min(first + _ENTRIES_PER_TILE, n)
            for j in range(len(basis)):
                for k in range(len(x)):
                    products[k, j] += _sum_in_pieces(x[k], basis[j], first, end)
            first = end
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def _sum_in_pieces(x: ConstVector, y: ConstVector, first: Index, end: Index) -> float:
    total = 0.0
    while first < end:
        total += dot(x, y, first, min(first + _ENTRIES_PER_SUM, end), 1).at[0]
        first += _ENTRIES_PER_SUM
    return total
