"""The matrix and the labels in an object of pandas, NetworkX or igraph, none of which is imported here."""

import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.adjacency import Owned, summed_edges
from fracpipe.graph.frames import from_frame

Labels = Sequence[Hashable]
_IDENTIFIERS = ("id", "key", "label", "name")


def is_instance(value: Any, library: str, name: str) -> bool:
    """Whoever holds an object of a library has imported it."""
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def unwrap(graph: Any, labels: Labels | None) -> tuple[Any, Labels | None, bool | None]:
    """A matrix; `labels`, or else the object's own; and whether it calls itself directed, if it does."""
    matrix: Owned | NDArray[Any]
    if is_instance(graph, "networkx", "Graph"):
        matrix, own, directed = from_networkx(graph, "weight")
    elif is_instance(graph, "igraph", "Graph"):
        matrix, own, directed = _from_igraph(graph)
    elif is_instance(graph, "pandas", "DataFrame"):
        (matrix, own), directed = (
            from_frame(graph, keeps_totals=labels is not None and len(labels) == len(graph)),
            None,
        )
    else:
        return graph, labels, None
    if labels is not None and not isinstance(own, range) and list(labels) != own and set(labels) == set(own):
        raise FracpipeError("`labels` has the nodes' own labels in another order; leave it out")
    return matrix, own if labels is None else labels, directed


def from_networkx(graph: Any, weight: Hashable | None) -> tuple[Owned, Labels, bool]:
    if not is_instance(graph, "networkx", "Graph"):
        raise FracpipeError(f"a NetworkX graph is needed, not a {type(graph).__name__}")
    rows = {node: row for row, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    advice = "`fracpipe.Graph.from_networkx(graph, weight=...)` chooses one, or with None keeps these weights"
    weights = _weights([attributes for *_, attributes in edges], weight, advice)
    return _from_edges(list(rows), [(rows[edge[0]], rows[edge[1]]) for edge in edges], weights, graph)


def _from_igraph(graph: Any) -> tuple[Owned, Labels, bool]:
    labels = graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())
    columns = {name: graph.es[name] for name in graph.es.attributes()}
    attributes = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    weights = _weights(
        attributes or [{}] * graph.ecount(), "weight", "set `graph.es['weight']` to one, or to 1"
    )
    return _from_edges(labels, graph.get_edgelist(), weights, graph)


def _from_edges(
    labels: Labels, ends: list[tuple[int, int]], weights: NDArray[np.float64], graph: Any
) -> tuple[Owned, Labels, bool]:
    if not labels:
        raise FracpipeError("the graph has no nodes")
    pairs, directed = np.array(ends, dtype=np.int64).reshape(-1, 2), graph.is_directed()
    return summed_edges(len(labels), pairs, weights, directed=directed), labels, directed


def _weights(edges: Sequence[Mapping[Any, Any]], name: Hashable | None, advice: str) -> NDArray[np.float64]:
    """`advice` says how to choose another attribute."""
    if name is None:
        return np.ones(len(edges))
    lacking = [edge for edge in edges if name not in edge]
    numeric = {key: None for edge in lacking for key, value in edge.items() if _is_measure(key, value)}
    others = ", ".join(map(repr, numeric))
    share = f"{len(lacking)} of the {len(edges)} edges"
    if name == "weight":
        if numeric:
            warn(f"{share} have no attribute 'weight' and weigh 1, but they have {others}; {advice}")
    elif lacking and len(lacking) == len(edges):
        raise FracpipeError(f"no edge has the attribute {name!r}; those with numbers are {others or 'none'}")
    elif lacking:
        warn(f"{share} have no attribute {name!r} and were left out")
    default = float(name == "weight")
    try:
        return np.fromiter((float(edge.get(name, default)) for edge in edges), np.float64, len(edges))
    except (TypeError, ValueError, OverflowError) as error:
        raise FracpipeError(f"an edge's {name!r} attribute is not a number: {error}") from None


def _is_measure(name: Hashable, value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(value, bool) and str(name).lower() not in _IDENTIFIERS
