"""The edges that a file lists."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.graph.sparse import checked
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.limits import MOST_MATRICES_IN_A_STACK

Indices = NDArray[np.integer[Any]]
Lines = Sequence[int] | Indices


@dataclass
class Edges:
    """What every reader returns. `sources` and `targets` count from 0 into `labels`."""

    labels: Sequence[Hashable]
    sources: Indices
    targets: Indices
    weights: NDArray[np.float64] | None = None
    lines: Lines | None = None
    # What the file says of the whole graph, if anything. The user's option overrides it.
    directed: bool | None = None
    # Edges that the file marks one by one as running both ways.
    two_way: NDArray[np.bool_] | None = None
    # A matrix is undirected if it is symmetric, and repeats none of its entries as an edge.
    is_matrix: bool = False
    # The format writes an undirected edge both ways, so one without its reverse is directed.
    is_whole: bool = False
    # Whether the file says that each listed edge is one more between its ends, or that it is not.
    is_multigraph: bool | None = None
    # The file names a node only in an edge, so a table of nodes may add others.
    lacks_unlinked_nodes: bool = False
    coordinates: NDArray[np.float64] | None = None


def matrix_edges(file: InputFile, matrix: Any, *, first_label: int) -> Edges:
    """The entries of a dense or sparse matrix."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise file.error(f"it holds no matrix of numbers, but {matrix.dtype} in the shape {matrix.shape}")
    file.check_shape(*matrix.shape)
    if matrix.dtype.kind == "c" and file.options.weighted:
        raise file.error("the matrix is complex; `weighted=False` takes its pattern")
    if sp.issparse(matrix):
        entries = checked(matrix, f"{file.name}: it").tocoo()
        rows, columns, values = entries.row, entries.col, entries.data
    else:
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    weights = (abs(values) if matrix.dtype.kind == "c" else values).astype(np.float64)
    return Edges(range(first_label, first_label + matrix.shape[0]), rows, columns, weights, is_matrix=True)


def unstacked(arrays: dict[str, Any], *, axis: int) -> dict[str, Any]:
    """The arrays, with each stack of square matrices taken apart into `name/1`, `name/2`, ...

    A cube is taken to be stacked along `axis`.
    """
    parts: dict[str, Any] = {}
    for name, array in arrays.items():
        stacks = [np.moveaxis(array, along, 0) for along in (axis, 2 - axis)] if np.ndim(array) == 3 else []
        stack = next(
            (s for s in stacks if s.shape[1] == s.shape[2] > 1 and 0 < len(s) <= MOST_MATRICES_IN_A_STACK),
            None,
        )
        parts |= (
            {name: array} if stack is None else {f"{name}/{n}": layer for n, layer in enumerate(stack, 1)}
        )
    return parts
