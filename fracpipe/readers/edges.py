"""From the edges that a file lists to its graph: directions, repeats and the check of weights."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.graph.adjacency import Loops, Owned
from fracpipe.graph.graph import Graph
from fracpipe.graph.rounding import restore_symmetry
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.limits import MOST_MATRICES_IN_A_STACK
from fracpipe.readers.memory import small_page_array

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
    # A matrix is undirected if it is symmetric.
    is_matrix: bool = False
    # Each listed edge is one more between its ends, whichever of them comes first.
    is_multigraph: bool = False
    coordinates: NDArray[np.float64] | None = None


def matrix_edges(file: InputFile, matrix: Any, *, first_label: int) -> Edges:
    """The entries of a dense or sparse matrix."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
        raise file.error(f"it holds no matrix of numbers, but {matrix.dtype} in the shape {matrix.shape}")
    file.check_shape(*matrix.shape)
    if matrix.dtype.kind == "c" and file.options.weighted:
        raise file.error("the matrix is complex; `weighted=False` takes its pattern")
    if sp.issparse(matrix):
        entries = matrix.tocoo()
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


def assemble(file: InputFile, edges: Edges) -> Graph:
    """The graph of these edges, under the user's options."""
    file.check_shape(len(edges.labels), len(edges.labels))
    file.release()
    directed = _direction(file, edges)
    weights = edges.weights if file.options.weighted else None
    if weights is not None:
        _check_weights(file, edges, weights)
    file.facts["weights"] = "none" if weights is None else file.facts.get("weights", "the file's values")
    if weights is None and file.options.repeats == "count":
        weights, edges.is_multigraph = np.ones(edges.sources.size), not edges.is_matrix
        file.facts["weights"] = "the number of parallel edges"
    kept = edges.sources != edges.targets
    loops = None if kept.all() else _loops(file, edges, np.flatnonzero(~kept))
    _leave_out_zeros(file, edges, kept)
    two_way = np.broadcast_to(directed is False or (edges.two_way is not None and edges.two_way), kept.shape)
    if weights is None:
        adjacency = _pattern(edges, kept, two_way)
        _notice_repeats(file, edges, adjacency, kept, two_way)
    else:
        adjacency = _weighted(file, edges, weights, kept, two_way)
    if directed is None and not edges.is_matrix:
        directed = True
        if adjacency.nnz and not _has_a_reverse_edge(edges, adjacency):
            file.notice("it was read as directed, but no edge has its reverse; `directed=False` adds them")
    elif directed is None and _is_triangular(adjacency):
        file.notice("it was read as directed, but only one triangle is filled; `directed=False` mirrors it")
    return Graph(
        Owned(adjacency, loops),
        edges.labels,
        directed=directed,
        coordinates=_coordinates(edges),
        loops=bool(file.options.loops),
    )


def _direction(file: InputFile, edges: Edges) -> bool | None:
    if file.options.directed is not None:
        directed, reason = bool(file.options.directed), "as asked"
    elif edges.two_way is not None and edges.two_way.any():
        directed, reason = not edges.two_way.all(), "as the file says"
    elif edges.directed is not None:
        directed, reason = edges.directed, "as the file says"
    else:
        file.facts["direction"] = "from the matrix's symmetry" if edges.is_matrix else "the file does not say"
        return None
    file.facts["direction"] = reason
    return directed


def _check_weights(file: InputFile, edges: Edges, weights: NDArray[np.float64]) -> None:
    bad = ~((weights >= 0) & (weights < np.inf))
    bad &= edges.sources != edges.targets
    if not bad.any():
        return
    first = int(bad.argmax())
    start, end = (quoted(edges.labels[ends[first]]) for ends in (edges.sources, edges.targets))
    weight = weights[first]
    fault = "missing or not a number"
    if not np.isnan(weight):
        fault = f"{'negative' if weight < 0 else 'not finite'} ({weight:g})"
    raise file.error(
        f"the weight of the edge from {start} to {end} is {fault}; "
        "`weighted=False` reads the graph without weights",
        None if edges.lines is None else int(edges.lines[first]),
    )


def _loops(file: InputFile, edges: Edges, listed: Indices) -> Loops:
    """From these of the edges. They follow the others' rules, except that a loop is its own reverse."""
    file.facts["loops counted" if file.options.loops else "loops dropped"] = str(listed.size)
    weights = np.ones(listed.size) if edges.weights is None else edges.weights[listed]
    nodes = edges.sources[listed][weights != 0].astype(np.intp)
    counts = np.bincount(nodes, minlength=len(edges.labels))
    if edges.weights is None or not file.options.weighted:
        return np.minimum(counts, np.inf if file.options.repeats == "count" else 1.0)
    if file.options.loops and counts.max() > 1:
        _notice_sums(file, edges, "loops")
    return np.bincount(nodes, weights[weights != 0], len(counts)).astype(np.float64, copy=False)


def _leave_out_zeros(file: InputFile, edges: Edges, kept: NDArray[np.bool_]) -> None:
    if edges.weights is not None and (zeros := np.count_nonzero(kept & (edges.weights == 0))):
        file.facts["zeros dropped"] = str(zeros)
        kept &= edges.weights != 0
        if not file.options.weighted and not edges.is_matrix:
            file.notice(f"a weight of 0 means no edge, so {zeros} of the listed edges were left out")


def _pattern(edges: Edges, kept: NDArray[np.bool_], two_way: NDArray[np.bool_]) -> sp.csr_array:
    """Sorting each edge as one 64-bit word is several times faster than SciPy's conversion from COO."""
    size = len(edges.labels)
    words = _packed_keys(edges.sources, edges.targets, kept)
    if two_way.any():
        words = np.concatenate([words, _packed_keys(edges.targets, edges.sources, kept & two_way)])
    words.sort()
    words = words[np.searchsorted(words, 0) :]
    halves = words.astype("<i8", copy=False).view("<i4")
    columns, rows = halves[::2], halves[1::2]
    is_new = _changes(words)
    firsts = np.flatnonzero(_changes(rows))
    starts: Indices = np.zeros(size + 1, dtype=np.int32 if words.size < 2**31 else np.int64)
    starts[rows[firsts] + 1] = np.diff(firsts, append=words.size)
    starts[1:] -= np.bincount(rows[~is_new], minlength=size)
    columns = columns[is_new]
    # Fresh memory is slow to touch, so the words' own takes the weights.
    ones = words.view(np.float64)[: columns.size]
    ones[:] = 1
    adjacency = sp.csr_array((ones, columns, starts.cumsum(dtype=starts.dtype)), shape=(size, size))
    adjacency.has_canonical_format = True
    return adjacency


def _notice_repeats(
    file: InputFile,
    edges: Edges,
    adjacency: sp.csr_array,
    kept: NDArray[np.bool_],
    two_way: NDArray[np.bool_],
) -> None:
    """An edge and its reverse are no repeat, since many files list an undirected edge both ways."""
    if file.options.repeats or not file.options.weighted or edges.is_matrix:
        return
    listed, distinct = np.count_nonzero(kept), adjacency.nnz
    if two_way.any():
        if listed + np.count_nonzero(kept & two_way) == distinct:
            return
        words = _packed_keys(edges.sources, edges.targets, kept)
        words.sort()
        distinct = np.count_nonzero(_changes(words[np.searchsorted(words, 0) :]))
    if listed > distinct:
        file.notice(
            f"{listed - distinct:,} of the {listed:,} edges repeat an earlier one, and added no weight; "
            "`repeats='count'` weighs an edge by how often it is listed, and `repeats='once'` does not"
        )


def _notice_sums(file: InputFile, edges: Edges, kind: str) -> None:
    if not edges.is_multigraph and file.options.repeats != "count":
        hint = "; `repeats='once'` is only for edges without weights" if file.options.repeats else ""
        file.notice(f"some {kind} are repeated, and their weights were added up{hint}")


def _changes(ordered: Indices) -> NDArray[np.bool_]:
    """Where a value is not the one before it."""
    changes = np.ones(ordered.size, dtype=bool)
    np.not_equal(ordered[1:], ordered[:-1], out=changes[1:])
    return changes


def _packed_keys(rows: Indices, columns: Indices, kept: NDArray[np.bool_]) -> NDArray[np.int64]:
    """The row in the upper half and the column in the lower; -1 for an edge that is not kept."""
    words = np.left_shift(rows, 32, dtype=np.int64, out=small_page_array(rows.size, np.int64))
    words |= columns
    words[~kept] = -1
    return words


def _weighted(
    file: InputFile,
    edges: Edges,
    weights: NDArray[np.float64],
    kept: NDArray[np.bool_],
    two_way: NDArray[np.bool_],
) -> sp.csr_array:
    adjacency = _summed(edges, weights, kept & ~two_way)
    listed = np.count_nonzero(kept)
    if (paired := kept & two_way).any():
        sums = _summed(edges, weights, paired)
        restore_symmetry(sums, is_undirected=True)
        single = sums
        if sums.nnz < np.count_nonzero(paired):
            single = sums.multiply(_summed(edges, np.ones(weights.size), paired) == 1)
        # An edge that is given once each way with one weight is one edge.
        mirrored = single - single.multiply(single != single.T)
        mirrored = (
            mirrored * 0
            if edges.is_multigraph and not (edges.directed and edges.weights is weights)
            else mirrored
        )
        one_way = sums - mirrored
        adjacency = adjacency + (one_way + one_way.T + mirrored)
        listed += np.count_nonzero(paired) - mirrored.nnz
    if listed > adjacency.nnz:
        _notice_sums(file, edges, "edges")
    if adjacency.nnz and adjacency.data.max() == np.inf:
        raise file.error("the weights of a repeated edge add up to infinity")
    return adjacency


def _summed(edges: Edges, values: NDArray[np.float64], chosen: NDArray[np.bool_]) -> sp.csr_array:
    # Where nearly all edges are chosen, zeroing the others is quicker than copying the rest.
    where = slice(None) if np.count_nonzero(chosen) > 0.9 * chosen.size else chosen
    rows, columns = (ends[where].astype(np.int32, copy=False) for ends in (edges.sources, edges.targets))
    values = values[where] if chosen[where].all() else np.where(chosen, values, 0)
    sums = sp.csr_array((values, (rows, columns)), shape=(len(edges.labels),) * 2)
    sums.eliminate_zeros()
    return sums


def _has_a_reverse_edge(edges: Edges, adjacency: sp.csr_array) -> bool:
    """Transposing a large matrix is slow. Most graphs show a reverse in their first rows, or run one way."""
    if np.count_nonzero(edges.sources < edges.targets) in (0, edges.sources.size):
        return False
    size = adjacency.shape[0]
    return any(adjacency[:rows].multiply(adjacency[:, :rows].T).nnz for rows in (size // 16, size // 4, size))


def _is_triangular(adjacency: sp.csr_array) -> bool:
    """The indices are sorted, so each row's first and last tell."""
    rows = np.flatnonzero(np.diff(adjacency.indptr))
    firsts, lasts = (
        adjacency.indices[adjacency.indptr[rows]],
        adjacency.indices[adjacency.indptr[rows + 1] - 1],
    )
    return bool(rows.size and ((firsts > rows).all() or (lasts < rows).all()))


def _coordinates(edges: Edges) -> NDArray[np.float64] | None:
    """The coordinates, if they place every node and not all on one spot."""
    points = edges.coordinates
    if points is None or points.ndim != 2 or points.shape[0] != len(edges.labels) or points.shape[1] < 2:
        return None
    points = np.ascontiguousarray(points[:, :2], dtype=np.float64)
    return points if np.isfinite(points).all() and (points != points[0]).any() else None
