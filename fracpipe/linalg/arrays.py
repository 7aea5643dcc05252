"""The arrays of the numerical code. A block has a row for each node, and a column for each vector."""

import math
import threading
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.linalg.kernels import native
from fracpipe.linalg.kernels.native import entries_to_cache_line
from fracpipe.linalg.kernels.rows import Rows

# Of doubles as a rule, but complex where a docstring says so.
Array = NDArray[Any]
Nodes = NDArray[np.int32]

LANES = int(native.LANES)
EPSILON = float(np.finfo(np.float64).eps)
# TINY is added to a size before dividing by it, and HUGE caps one. Both leave room for a further factor.
TINY = 1e-300
HUGE = 1e300
_ROW = np.dtype((np.void, 8 * LANES))


def rows(matrix: sp.csr_array) -> Rows:
    """For the kernels: a square matrix that was derived from a `Laplacian`'s, and so needs no check."""
    start = matrix.indptr.astype(np.int64)
    return Rows(start, np.ascontiguousarray(matrix.indices, np.int32), matrix.data)


def flat(block: Array) -> Array:
    """For the kernels: the same memory as one vector, with the columns interleaved."""
    if not block.flags.c_contiguous:
        raise ValueError("a kernel needs a contiguous array")
    return block.ravel()


def inverse_permutation(order: Nodes) -> Nodes:
    position = np.empty_like(order)
    position[order] = np.arange(len(order), dtype=order.dtype)
    return position


def aligned(*shape: int) -> Array:
    """An empty array in which the LANES entries of a node share one cache line."""
    size = math.prod(shape)
    space = np.empty(size + LANES)
    first = entries_to_cache_line(space)
    return space[first : first + size].reshape(shape)


def groups(count: int) -> Iterator[slice]:
    """The columns that go through the kernels together. Two are quicker one by one."""
    for first in range(0, count, LANES):
        if count - first == 2:
            yield from (slice(first, first + 1), slice(first + 1, count))
        else:
            yield slice(first, min(first + LANES, count))


def lanes_for(count: int) -> int:
    """How many columns a kernel takes for a group of this many."""
    return 1 if count == 1 else LANES


def in_lanes(block: Array) -> Array:
    """A copy of a group of columns, as wide as a kernel takes."""
    n, count = block.shape
    lanes = aligned(n, lanes_for(count))
    copy_columns(block, lanes[:, :count])
    lanes[:, count:] = 0
    return lanes


def copy_columns(source: Array, target: Array) -> None:
    """NumPy copies narrow rows several times as fast if each is one item."""
    if source.shape[-1] == LANES and source.strides[-1] == target.strides[-1] == source.itemsize:
        source = source.view(_ROW)
        target = target.view(_ROW)
    target[...] = source


class Scratch(threading.local):
    """Each thread's working space, kept since the first touch of new memory takes as long as a solve."""

    _space = np.empty(0)

    def __call__(self, size: int) -> Array:
        if len(self._space) < size:
            self._space = aligned(size)
        return self._space
