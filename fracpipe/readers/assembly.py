"""From the edges that a file lists to its graph: directions, repeats and the check of weights."""

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.graph.adjacency import Owned
from fracpipe.graph.graph import Graph
from fracpipe.graph.rounding import restore_symmetry
from fracpipe.readers.direction import leaves_direction_open
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile, quoted

_Mask = NDArray[np.bool_]


def assemble(file: InputFile, edges: Edges) -> Graph:
    """The graph of these edges, under the user's options."""
    file.check_shape(len(edges.labels), len(edges.labels))
    file.release()
    directed = _direction(file, edges)
    is_loop = edges.sources == edges.targets
    if loops := np.count_nonzero(is_loop):
        file.facts["loops counted" if file.options.loops else "loops dropped"] = str(loops)
    kept = _without_zeros(file, edges)
    kept &= file.options.loops | ~is_loop
    two_way = ~is_loop & (directed is False or (edges.two_way is not None and edges.two_way))
    if edges.weights is None or not file.options.weighted:
        adjacency = _unweighted(file, edges, kept, two_way)
    else:
        _check_weights(file, edges, edges.weights, is_loop)
        adjacency = _weighted(file, edges, edges.weights, kept, two_way)
    if (
        directed is None
        and not edges.is_whole
        and leaves_direction_open(adjacency, is_matrix=edges.is_matrix)
    ):
        sign = "hardly more than one triangle is filled" if edges.is_matrix else "almost none has its reverse"
        cause = f"it does not say whether its edges have a direction, and {sign}"
        file.ask(cause, [{"directed": True}, {"directed": False}])
    if directed is None and not (edges.is_matrix or edges.is_whole):
        directed = True
    return Graph(Owned(adjacency), edges.labels, directed=directed, coordinates=_coordinates(edges))


def _direction(file: InputFile, edges: Edges) -> bool | None:
    if file.options.directed is not None:
        file.facts["direction"] = "as asked"
        return bool(file.options.directed)
    file.facts["direction"] = "as the file says"
    if edges.two_way is not None and edges.two_way.any():
        return not edges.two_way.all()
    if edges.directed is None:
        file.facts["direction"] = "from the matrix's symmetry" if edges.is_matrix else "the file does not say"
    return edges.directed


def _without_zeros(file: InputFile, edges: Edges) -> _Mask:
    if edges.weights is None:
        return np.ones(edges.sources.size, dtype=bool)
    kept = edges.weights != 0
    if zeros := kept.size - np.count_nonzero(kept):
        file.facts["zeros dropped"] = str(zeros)
        if not file.options.weighted and not edges.is_matrix:
            file.notice(f"a weight of 0 means no edge, so {zeros} of the listed edges were left out")
    return np.asarray(kept)


def _check_weights(file: InputFile, edges: Edges, weights: NDArray[np.float64], is_loop: _Mask) -> None:
    """A loop's weight is checked by the Laplacian that counts it."""
    is_valid = ((weights >= 0) & (weights < np.inf)) | is_loop
    if is_valid.all():
        return
    first = int(is_valid.argmin())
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


def _repeats(file: InputFile, edges: Edges) -> str | None:
    """How the user or the file says that repeated edges count. A matrix's repeated entries add up."""
    if file.options.repeats:
        return file.options.repeats
    if not file.options.weighted:
        return "once"
    if edges.is_matrix:
        return "once" if edges.weights is None else "count"
    return {True: "count", False: "once", None: None}[edges.is_multigraph]


def _ask_about_repeats(file: InputFile, repeated: int, listed: int) -> None:
    cause = f"{repeated:,} of its {listed:,} edges repeat an earlier one, and may count again or not"
    file.ask(cause, [{"repeats": "once"}, {"repeats": "count"}])


def _unweighted(file: InputFile, edges: Edges, kept: _Mask, two_way: _Mask) -> sp.csr_array:
    """An edge and its reverse are no repeat, since many files list an undirected edge both ways."""
    repeats = _repeats(file, edges)
    counts = _counts(edges, kept)
    listed = int(np.count_nonzero(kept))
    if repeats is None and counts.nnz < listed:
        _ask_about_repeats(file, listed - counts.nnz, listed)
    if two_way.any():
        both_ways = counts if (two_way | ~kept).all() else _counts(edges, kept & two_way)
        is_counted_twice = repeats == "count" and not edges.is_matrix
        counts = counts + both_ways.T if is_counted_twice else counts.maximum(both_ways.T)
    if repeats == "count":
        file.facts["weights"] = "the number of parallel edges"
    else:
        file.facts["weights"] = "none"
        counts.data[:] = 1
    return counts


def _counts(edges: Edges, chosen: _Mask) -> sp.csr_array:
    """How often each edge is listed. Sorting edges as 64-bit words is faster than SciPy's conversion."""
    size = len(edges.labels)
    keys = np.left_shift(edges.sources, 32, dtype=np.int64)
    keys |= edges.targets
    keys = keys if chosen.all() else keys[chosen]
    keys.sort()
    is_new = np.ones(keys.size, dtype=bool)
    np.not_equal(keys[1:], keys[:-1], out=is_new[1:])
    repeats = np.flatnonzero(~is_new)
    keys = keys[is_new] if repeats.size else keys
    counts = np.ones(keys.size)
    # Each repeat that is taken out moves the later edges forward by one.
    np.add.at(counts, repeats - np.arange(1, repeats.size + 1), 1.0)
    starts = np.searchsorted(keys, np.arange(size + 1, dtype=np.int64) << 32)
    index = np.int32 if keys.size < 2**31 else np.int64
    matrix = sp.csr_array((counts, keys.astype(np.int32), starts.astype(index)), shape=(size, size))
    matrix.has_canonical_format = True
    return matrix


def _weighted(
    file: InputFile, edges: Edges, weights: NDArray[np.float64], kept: _Mask, two_way: _Mask
) -> sp.csr_array:
    file.facts.setdefault("weights", "the file's values")
    adjacency = _sums(edges, weights, kept)
    listed = int(np.count_nonzero(kept))
    if adjacency.nnz < listed and _repeats(file, edges) != "count":
        copies = _copies(edges, weights, kept)
        repeated = listed - adjacency.nnz
        if _repeats(file, edges) is None and np.count_nonzero(copies) < repeated:
            # Repeats with different weights are parallel edges, so the equal ones are too.
            file.notice("some edges are repeated with other weights, and those were added up")
        else:
            if _repeats(file, edges) is None:
                _ask_about_repeats(file, repeated, listed)
            kept = kept & ~copies
            adjacency = _sums(edges, weights, kept)
    if two_way.any():
        both_ways = adjacency if (two_way | ~kept).all() else _sums(edges, weights, kept & two_way)
        adjacency = _undirected(file, edges, both_ways, kept & two_way)
        if (kept & ~two_way).any():
            adjacency += _sums(edges, weights, kept & ~two_way)
    if np.isinf(adjacency.data).any() and not np.isinf(weights).any():
        raise file.error("the weights of a repeated edge add up to infinity")
    return adjacency


def _undirected(file: InputFile, edges: Edges, sums: sp.csr_array, chosen: _Mask) -> sp.csr_array:
    """An edge that is given once each way with one weight is one edge, except in a multigraph."""
    if edges.is_multigraph and _repeats(file, edges) == "count":
        return sums + sums.T
    restore_symmetry(sums, is_undirected=True)
    reverse = sums.T.tocsr()
    both_ways = sums + reverse
    if both_ways.nnz == 2 * sums.nnz:
        return both_ways
    single = sums
    if sums.nnz < np.count_nonzero(chosen):
        single = sums.multiply(_counts(edges, chosen) == 1)
        reverse = single.T.tocsr()
    mirrored = single - single.multiply(single != reverse)
    rest = sums - mirrored
    both_ways = rest + rest.T
    if both_ways.nnz < 2 * rest.nnz:
        file.notice("some edges are given both ways with different weights, and those were added up")
    return both_ways + mirrored


def _sums(edges: Edges, weights: NDArray[np.float64], chosen: _Mask) -> sp.csr_array:
    where = slice(None) if chosen.all() else chosen
    rows, columns = (ends[where].astype(np.int32, copy=False) for ends in (edges.sources, edges.targets))
    return sp.csr_array((weights[where], (rows, columns)), shape=(len(edges.labels),) * 2)


def _copies(edges: Edges, weights: NDArray[np.float64], kept: _Mask) -> _Mask:
    """The edges that have the ends and the weight of an earlier one."""
    columns = (weights, edges.targets, edges.sources)
    order = np.lexsort(columns)
    copies = np.zeros(order.size, dtype=bool)
    copies[order[1:]] = np.all([column[order[1:]] == column[order[:-1]] for column in columns], axis=0)
    return copies & kept


def _coordinates(edges: Edges) -> NDArray[np.float64] | None:
    """The coordinates, if they place every node and not all on one spot."""
    points = edges.coordinates
    if points is None or points.ndim != 2 or points.shape[0] != len(edges.labels) or points.shape[1] < 2:
        return None
    points = np.ascontiguousarray(points[:, :2], dtype=np.float64)
    return points if np.isfinite(points).all() and (points != points[0]).any() else None
