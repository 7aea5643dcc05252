"""Values on the nodes of a graph, from the arrays, mappings and labelled tables that users hold."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.errors import AmbiguousInputError, FracpipeError
from fracpipe.graph.adjacency import is_array_like
from fracpipe.graph.frames import from_xarray, has_default_labels, is_instance, is_table, numbers_in
from fracpipe.graph.graph import Graph, labels_of, match_nodes, rows_of
from fracpipe.graph.sparse import checked


def start(graph: Graph, value: Any, name: str = "u0", *, missing: float = 0.0) -> NDArray[np.float64]:
    """A vector, or a block of them as columns, in the order of the graph's nodes.

    A mapping and a labelled table name their nodes, and the others get `missing`. Where that is NaN,
    so may an entry be, or masked.
    """
    gaps = missing != missing
    if isinstance(value, Mapping):
        masses = [real_array(mass, f"{name}[{label!r}]", gaps=gaps) for label, mass in value.items()]
        for label, mass in zip(value, masses, strict=True):
            if mass.size != 1:
                raise FracpipeError(f"{name}[{label!r}] must be one number, but it has {mass.size}")
        return _by_label(graph, list(value), np.array([mass.item() for mass in masses]), name, missing)
    value = from_xarray(value)
    values = real_array(value, name, gaps=gaps)
    if is_table(value) and values.size and names_nodes(value.index, graph, name):
        return _by_label(graph, value.index.tolist(), values, name, missing)
    if values.ndim not in (1, 2) or len(values) != len(graph) or values.size == 0:
        raise FracpipeError(
            f"{name} has the shape {values.shape}, but the graph has {len(graph)} nodes: pass an entry for "
            "each node, a block with a row for each node, or a mapping from label to mass"
        )
    return values


def real_array(value: Any, name: str, *, gaps: bool = False) -> NDArray[np.float64]:
    """An array of finite doubles. With `gaps`, NaN is allowed, and stands for what is masked or missing."""
    array = value
    if sp.issparse(value):
        array = checked(value, name).toarray()
    elif is_table(value):
        array = numbers_in(value, name)
    try:
        if value is None or not is_array_like(array):
            raise TypeError
        array = np.asarray(array)
        if array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise FracpipeError(f"{name} must hold real numbers, but it is {value!r:.80}") from None
    if is_instance(value, "numpy.ma", "MaskedArray") and np.ma.is_masked(value):
        if not gaps:
            raise FracpipeError(
                f"{name} has masked entries; say what they stand for, as in `{name}.filled(0)`"
            )
        array = np.where(value.mask, np.nan, array)
    valid = ~np.isinf(array) if gaps else np.isfinite(array)
    if np.count_nonzero(valid) < array.size:
        place = np.argwhere(~valid)[0].tolist()
        shown = [value.index.tolist()[place[0]], *place[1:]] if is_table(value) else place
        raise FracpipeError(f"{name} must be finite, but {name}{shown or ''} is {array[tuple(place)]}")
    return array


def names_nodes(index: Any, graph: Graph, name: str) -> bool:
    """Whether a table's index holds labels. Only the numbers that pandas makes up, in their order, do not."""
    size = len(index)
    if has_default_labels(index):
        if size == len(graph) and not isinstance(labels_of(graph), range):
            rows = match_nodes(graph, range(size))
            if None not in rows and rows != list(range(size)):
                raise AmbiguousInputError(
                    f"the index of {name} may number its rows or name nodes, which the graph has in another "
                    "order; pass `.to_numpy()` to go by position, or `.to_dict()` to go by label"
                )
        return False
    # A filter leaves these numbers in an index of the ordinary kind.
    counts_rows = size == len(graph) and index.name is None and index.tolist() == list(range(size))
    return not counts_rows or None not in match_nodes(graph, range(size))


def selected_rows(graph: Graph, nodes: Any, name: str) -> NDArray[np.intp]:
    """The row of one node, or the rows of several, which a mask of truth values may also pick.

    A tuple is one node if the graph has that label.
    """
    nodes = from_xarray(nodes)
    if isinstance(nodes, str) or not np.iterable(nodes) or (isinstance(nodes, tuple) and nodes in graph):
        return np.array(graph.index(nodes))
    labels = list(nodes)
    if labels and all(isinstance(label, bool | np.bool_) for label in labels) and labels[0] not in graph:
        return np.flatnonzero(start(graph, nodes if is_table(nodes) else labels, f"the mask of {name}"))
    return np.array(rows_of(graph, labels), dtype=np.intp)


def _by_label(
    graph: Graph, labels: Sequence[Hashable], values: NDArray[np.float64], name: str, missing: float
) -> NDArray[np.float64]:
    """Masses on one node add up. Observations, which may have gaps, do not."""
    try:
        rows = rows_of(graph, labels)
    except FracpipeError as error:
        hint = "; to go by position, pass its values alone" if len(labels) == len(graph) else ""
        raise FracpipeError(f"{name} goes by its labels, and {error}{hint}") from None
    if missing != missing and len(set(rows)) < len(rows):
        raise FracpipeError(f"{name} names the node {graph.labels[np.bincount(rows).argmax()]!r} twice")
    result = np.full((len(graph), *values.shape[1:]), missing, dtype=np.float64)
    result[rows] = 0
    np.add.at(result, rows, values)
    return result
