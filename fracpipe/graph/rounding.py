"""Matrices that are symmetric but for rounding, as `np.corrcoef` or a product X W X^T gives them."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

# Relative differences. The first is a margin over long sums and over text with 15 digits. The second is four
# units in the last place of a single.
_DOUBLE_ROUNDING = 1e-12
_SINGLE_ROUNDING = 2.0**-21
# Knuth's multiplier for hashing, 2^64 over the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_WEIGHTS_IN_CACHE = 2**15


def restore_symmetry(matrix: sp.csr_array) -> None:
    """If only rounding sets the matrix apart from its transpose, give each pair its lesser weight, in place.

    The indices are sorted and the weights positive. A transpose takes several times as long as making a
    Graph, so cheaper tests first turn away the matrices that are symmetric already, or far from it.
    """
    weights, indices, starts = matrix.data, matrix.indices, matrix.indptr
    if weights.size % 2 or _come_in_pairs(weights):
        return
    # The first entry's mirror image would be the first of its row.
    first, mirror = weights.item(0), weights.item(min(starts.item(indices.item(0)), weights.size - 1))
    if abs(first - mirror) > _SINGLE_ROUNDING * first:
        return
    if indices.sum(dtype=np.int64) != np.diff(starts) @ np.arange(starts.size - 1):
        return
    columns = matrix.tocsc()
    if not (np.array_equal(starts, columns.indptr) and np.array_equal(indices, columns.indices)):
        return
    lesser, gaps = np.minimum(weights, columns.data), abs(weights - columns.data)
    # Large counts fit into singles too, but differ by 1 at least.
    are_singles = gaps.max() < 1 and not (weights.view(np.uint64) % 2**29).any()
    if (gaps <= (_SINGLE_ROUNDING if are_singles else _DOUBLE_ROUNDING) * lesser).all():
        weights[:] = lesser


def _come_in_pairs(weights: NDArray[np.float64]) -> bool:
    """Equal weights cancel under exclusive or. Mixing their bits first keeps two roundings from doing so."""
    bits, rest = weights.view(np.uint64), 0
    for first in range(0, bits.size, _WEIGHTS_IN_CACHE):
        rest ^= int(np.bitwise_xor.reduce(bits[first : first + _WEIGHTS_IN_CACHE] * _MIXER))
    return not rest
