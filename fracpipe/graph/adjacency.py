"""The adjacency matrix in its one form: CSR, of doubles, sorted, without repeats, loops or stored zeros.

The weights of the loops are set aside, since only a normalized Laplacian depends on them.

A small solve takes a few hundred microseconds, and each of SciPy's conversions takes about a hundred. So the
usual inputs, an array and a CSR matrix, go through few calls.
"""

import copy
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.sparse import checked

_KINDS_OF_GRAPH = (
    "a graph is a Graph, a graph of NetworkX or igraph, or a sparse or dense matrix of real numbers"
)
_MOST_NODES_COMPARED_DENSELY = 150
# Taking off each row's start is faster than a remainder, but for the few microseconds of its extra calls.
_FEWEST_ENTRIES_SHIFTED = 2000

Loops: TypeAlias = NDArray[np.float64] | None
"""The weight of each node's loop, or None if no node has one."""


@dataclass(frozen=True)
class Owned:
    """A valid CSR array of doubles that nobody else holds, so that a Graph need not copy it.

    Its loops are on its diagonal, or have been set aside already.
    """

    matrix: sp.csr_array
    loops: Loops = None


def adjacency_and_loops(matrix: Any) -> tuple[sp.csr_array, Loops]:
    """From a square matrix, sparse or dense, with which it shares no memory. A masked entry is no edge.

    Stored zeros are left to `settle_weights`, which passes over the weights anyway.
    """
    if isinstance(matrix, Owned):
        return _canonical(_with_narrow_indices(matrix.matrix), matrix.loops)
    if isinstance(matrix, str) or hasattr(matrix, "__fspath__"):
        raise FracpipeError(f"{str(matrix)!r} is a path, not a graph: load it with fracpipe.read_graph")
    if not sp.issparse(matrix):
        return _from_dense(_square(_dense(matrix)))
    matrix = checked(_square(matrix))
    if matrix.dtype == bool:
        # An entry that is True twice is still True.
        matrix = matrix.tocsr(copy=True)
        matrix.has_canonical_format = False
        matrix.sum_duplicates()
    if matrix.format != "csr":
        # Converting the type first keeps repeated small integers from overflowing as they add up.
        matrix = copy.copy(matrix)
        matrix.data = matrix.data.astype(np.float64, copy=False)
        return _canonical(_with_narrow_indices(sp.csr_array(matrix.tocsr())))
    count = matrix.indptr[-1]
    index = _index_type(max(count, matrix.shape[0]))
    parts = matrix.indices[:count].astype(index), matrix.indptr.astype(index)
    return _canonical(_csr(matrix.data[:count].astype(np.float64), *parts))


def summed_edges(
    size: int, ends: NDArray[np.int64], weights: NDArray[np.float64], *, directed: bool
) -> Owned:
    """The matrix of the edges in the rows of `ends`. The weights of parallel edges add up."""
    if not directed:
        # With the smaller end first, both directions add the same numbers in the same order.
        ends = np.sort(ends, axis=1)
        # A loop is its own reverse.
        back = np.where(ends[:, 0] == ends[:, 1], 0, weights)
        ends, weights = np.concatenate([ends, ends[:, ::-1]]), np.concatenate([weights, back])
    places, entries = np.unique(ends[:, 0] * size + ends[:, 1], return_inverse=True)
    index = _index_type(max(places.size, size))
    indptr = np.searchsorted(places, size * np.arange(size + 1)).astype(index)
    values = np.bincount(entries, weights).astype(np.float64, copy=False)
    return Owned(_csr(values, (places % size).astype(index), indptr))


def settle_weights(matrix: sp.csr_array, labels: Sequence[Hashable]) -> bool:
    """Drop stored zeros, and refuse what is negative or not finite. Returns whether the weights vary."""
    weights = matrix.data
    if weights.size == 0:
        return False
    # argmin and argmax both stop at a NaN, and are quicker than min and max on a short array.
    least, most = weights.item(weights.argmin()), weights.item(weights.argmax())
    if least > 0 and most < np.inf:
        return least < most
    if least == 0:
        matrix.eliminate_zeros()
        return settle_weights(matrix, labels)
    entry = int(np.argmin((weights >= 0) & np.isfinite(weights)))
    names = list(labels)
    source = names[int(np.searchsorted(matrix.indptr, entry, side="right")) - 1]
    raise FracpipeError(
        f"the edge from {source!r} to {names[matrix.indices[entry]]!r} has the weight "
        f"{weights[entry]}: weights must be finite and not negative"
    )


def is_symmetric(matrix: sp.csr_array) -> bool:
    """Whether a CSR array with sorted indices equals its transpose."""
    if matrix.shape[0] <= _MOST_NODES_COMPARED_DENSELY:
        dense = matrix.toarray()
        return not np.count_nonzero(dense != dense.T)
    # The first node's two degrees give away most directed graphs, without a transpose.
    if np.count_nonzero(matrix.indices == 0) != matrix.indptr[1]:
        return False
    columns = matrix.tocsc()
    return all(
        np.array_equal(getattr(matrix, part), getattr(columns, part))
        for part in ("indptr", "indices", "data")
    )


def is_array_like(value: Any) -> bool:
    """NumPy never finishes with an object whose items are again such objects, as an AnnData's are."""
    return isinstance(value, Sequence) or hasattr(value, "__array__") or not hasattr(value, "__getitem__")


def _dense(matrix: Any) -> NDArray[Any]:
    if type(matrix) is np.ndarray:
        return matrix
    if not is_array_like(matrix):
        raise FracpipeError(f"{_KINDS_OF_GRAPH}, not a {type(matrix).__name__}")
    try:
        # This finds the masks of a list's rows too.
        return np.asarray(np.ma.asarray(matrix).filled(0))
    except ValueError:
        raise FracpipeError("the rows of the adjacency matrix differ in length") from None


def _square(matrix: Any) -> Any:
    if matrix.dtype.kind not in "biuf":
        raise FracpipeError(f"{_KINDS_OF_GRAPH}, but its entries have the type {matrix.dtype}")
    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1]:
        raise FracpipeError(f"the adjacency matrix must be square, but its shape is {shape}")
    if shape[0] == 0:
        raise FracpipeError("the graph has no nodes")
    return matrix


def _from_dense(matrix: NDArray[Any]) -> tuple[sp.csr_array, Loops]:
    size = len(matrix)
    is_edge = np.not_equal(matrix, 0, order="C")
    flat, loops = is_edge.ravel(), None
    if np.count_nonzero(diagonal := flat[:: size + 1]):
        diagonal[:], loops = False, matrix.diagonal().astype(np.float64)
    places = flat.nonzero()[0]
    index = _index_type(max(places.size, size))
    row_starts = np.arange(0, size * size + 1, size)
    indptr = places.searchsorted(row_starts).astype(index)
    if places.size < _FEWEST_ENTRIES_SHIFTED:
        places %= size
    else:
        places -= row_starts[:-1].repeat(np.diff(indptr))
    indices = places.astype(index)
    del places
    return _csr(matrix[is_edge].astype(np.float64, copy=False), indices, indptr), loops


def _csr(values: NDArray[Any], indices: NDArray[Any], indptr: NDArray[Any]) -> sp.csr_array:
    """From arrays that are known to be valid. SciPy would check them again."""
    size = indptr.size - 1
    matrix = sp.csr_array.__new__(sp.csr_array)
    vars(matrix).update(vars(_edgeless(size) if size < 10_000 else sp.csr_array((size, size))))
    matrix.data, matrix.indices, matrix.indptr = values, indices, indptr
    return matrix


@lru_cache(maxsize=128)
def _edgeless(size: int) -> sp.csr_array:
    return sp.csr_array((size, size))


def _index_type(largest: int) -> type[np.signedinteger[Any]]:
    return np.int32 if largest < 2**31 else np.int64


def _with_narrow_indices(matrix: sp.csr_array) -> sp.csr_array:
    index = _index_type(max(matrix.indices.size, matrix.shape[0]))
    matrix.indices, matrix.indptr = (
        part.astype(index, copy=False) for part in (matrix.indices, matrix.indptr)
    )
    return matrix


def _canonical(matrix: sp.csr_array, loops: Loops = None) -> tuple[sp.csr_array, Loops]:
    """In place."""
    matrix.sum_duplicates()
    if np.count_nonzero(diagonal := matrix.diagonal()):
        loops, rows = diagonal, np.arange(matrix.shape[0], dtype=matrix.indices.dtype)
        matrix.data[rows.repeat(matrix.indptr[1:] - matrix.indptr[:-1]) == matrix.indices] = 0
    return matrix, loops
