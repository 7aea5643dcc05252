"""Values on the nodes of a graph, from the arrays, mappings and labelled tables that users hold."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.frames import has_default_labels, numbers_in
from fracpipe.graph.graph import Graph
from fracpipe.graph.libraries import is_instance
from fracpipe.graph.sparse import checked


def start(graph: Graph, value: Any, name: str = "u0", *, missing: float = 0.0) -> NDArray[np.float64]:
    """A vector, or a block of them as columns, in the order of the graph's nodes.

    A mapping, a Series and a DataFrame name their nodes, and the others get `missing`. Where that is NaN,
    so may an entry be, or masked.
    """
    gaps = missing != missing
    if isinstance(value, Mapping):
        masses = [real_array(mass, f"{name}[{label!r}]", gaps=gaps) for label, mass in value.items()]
        for label, mass in zip(value, masses, strict=True):
            if mass.size != 1:
                raise FracpipeError(f"{name}[{label!r}] must be one number, but it has {mass.size}")
        return _by_label(graph, list(value), np.array([mass.item() for mass in masses]), name, missing)
    values = real_array(value, name, gaps=gaps)
    if _is_table(value) and values.size and _names_nodes(value, graph, name, is_strict=gaps):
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
    elif _is_table(value):
        array = numbers_in(value, name)
    try:
        array = np.asarray(array)
        if array.dtype.kind not in "biufO" or value is None:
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
        shown = [value.index.tolist()[place[0]], *place[1:]] if _is_table(value) else place
        raise FracpipeError(f"{name} must be finite, but {name}{shown or ''} is {array[tuple(place)]}")
    return array


def _is_table(value: Any) -> bool:
    return is_instance(value, "pandas", "Series") or is_instance(value, "pandas", "DataFrame")


def _names_nodes(table: Any, graph: Graph, name: str, *, is_strict: bool) -> bool:
    """Whether the index is taken as labels. One that has a row for each node may go by position instead."""
    index, is_range = table.index, is_instance(table.index, "pandas", "RangeIndex")
    if len(index) != len(graph):
        return not has_default_labels(index)
    labels = index.tolist()
    stray = next((row for row, label in enumerate(labels) if label not in graph), None)
    if stray is None:
        if (
            is_range
            and index.step == 1
            and any(graph.index(label) != row for row, label in enumerate(labels))
        ):
            warn(
                f"{name} was matched to the nodes by its index, which may only number its rows: the graph "
                "has these labels in another order; `.to_numpy()` goes by position, and a dict by label"
            )
        return True
    if has_default_labels(index):
        return False
    # Among names of which some are the graph's, a stray one is a slip.
    if is_strict or (
        table.ndim == 1 and index.dtype.kind not in "iu" and any(label in graph for label in labels)
    ):
        return True
    warn(
        f"{name} was taken by position, since {labels[stray]!r} in its index is no node of the graph; "
        "if that is right, pass `.to_numpy()`"
    )
    return False


def _by_label(
    graph: Graph, labels: Sequence[Hashable], values: NDArray[np.float64], name: str, missing: float
) -> NDArray[np.float64]:
    """Masses on one node add up. Observations, which may have gaps, do not."""
    rows = [graph.index(label) for label in labels]
    if missing != missing and len(set(rows)) < len(rows):
        raise FracpipeError(f"{name} names the node {graph.labels[np.bincount(rows).argmax()]!r} twice")
    result = np.full((len(graph), *values.shape[1:]), missing, dtype=np.float64)
    result[rows] = 0
    np.add.at(result, rows, values)
    return result
