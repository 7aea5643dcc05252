"""Matrices that are symmetric but for rounding, as `np.corrcoef` or a product X W X^T gives them."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

# The differences allowed, relative to the entry and to the largest entry, since small entries come from sums
# that cancel. 1e-12 is a margin over long sums and text with 15 digits, 2^-19 is 16 units in the last place
# of a single, and 1e-4 is the last of the five digits that MATLAB's csvwrite keeps. The others are margins.
_DOUBLE_ROUNDING = (1e-8, 1e-12)
_SINGLE_ROUNDING = (1e-4, 2.0**-19)
_TEXT_ROUNDING = (1e-4, 1e-4)
_WEIGHTS_SAMPLED = 100
# Knuth's multiplier for hashing, 2^64 over the golden ratio.
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_WEIGHTS_IN_CACHE = 2**15


def restore_symmetry(matrix: sp.csr_array, *, is_undirected: bool = False) -> None:
    """If only rounding sets the matrix apart from its transpose, give each pair its lesser weight, in place.

    One that `is_undirected` for certain may also differ in the last digit of a short text.
    The indices are sorted and the weights positive. A transpose takes several times as long as making a
    Graph, so cheaper tests first turn away the matrices that are symmetric already, or far from it.
    """
    weights, indices, starts = matrix.data, matrix.indices, matrix.indptr
    if weights.size % 2 or _come_in_pairs(weights):
        return
    # The first entry's mirror image would be the first of its row.
    first, mirror = weights.item(0), weights.item(min(starts.item(indices.item(0)), weights.size - 1))
    if abs(first - mirror) > _TEXT_ROUNDING[0] * first:
        return
    if indices.sum(dtype=np.int64) != np.diff(starts) @ np.arange(starts.size - 1):
        return
    columns = matrix.tocsc()
    if not (np.array_equal(starts, columns.indptr) and np.array_equal(indices, columns.indices)):
        return
    lesser, gaps = np.minimum(weights, columns.data), abs(weights - columns.data)
    # Large counts fit into singles too, but differ by 1 at least.
    if gaps.max() < 1 and (is_undirected or _are_singles(weights)):
        of_entry, of_largest = _TEXT_ROUNDING if is_undirected else _SINGLE_ROUNDING
    else:
        of_entry, of_largest = _DOUBLE_ROUNDING
    if gaps.max() <= of_largest * lesser.max() and (gaps <= of_entry * lesser).all():
        weights[:] = lesser


def _are_singles(weights: NDArray[np.float64]) -> bool:
    """Exactly, or after a passage through text, where pandas writes the fewest digits that identify one."""
    if not (weights.view(np.uint64) % 2**29).any():
        return True
    sample = weights[:_WEIGHTS_SAMPLED]
    # Any number of up to six digits is the text of some single.
    if 2 * sum(float(f"{weight:g}") == weight for weight in sample) >= sample.size:
        return False
    singles = sample.clip(max=np.finfo(np.float32).max).astype(np.float32)
    forms = (singles.astype(np.float64), singles.astype(str).astype(np.float64))
    return any(np.allclose(sample, form, rtol=_DOUBLE_ROUNDING[1], atol=0) for form in forms)


def _come_in_pairs(weights: NDArray[np.float64]) -> bool:
    """Equal weights cancel under exclusive or. Mixing their bits first keeps two roundings from doing so."""
    bits, rest = weights.view(np.uint64), 0
    for first in range(0, bits.size, _WEIGHTS_IN_CACHE):
        rest ^= int(np.bitwise_xor.reduce(bits[first : first + _WEIGHTS_IN_CACHE] * _MIXER))
    return not rest
