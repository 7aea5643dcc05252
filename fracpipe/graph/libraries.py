"""The matrix and the labels in an object of another library. None of those is imported here."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import AmbiguousInputError, FracpipeError, warn
from fracpipe.graph.adjacency import Owned, summed_edges
from fracpipe.graph.frames import from_frame, from_xarray, is_instance
from fracpipe.graph.weights import is_identifier, weight_among

Labels = Sequence[Hashable]


def unwrap(graph: Any, labels: Labels | None) -> tuple[Any, Labels | None, bool | None]:
    """A matrix; `labels`, or else the object's own; and whether it calls itself directed, if it does."""
    matrix: Any
    own: Labels
    directed = None
    graph = from_xarray(graph)
    if is_instance(graph, "networkx", "Graph"):
        matrix, own, directed = from_networkx(graph, "weight")
    elif is_instance(graph, "igraph", "Graph"):
        matrix, own, directed = _from_igraph(graph)
    elif is_instance(graph, "pandas", "DataFrame"):
        matrix, own = from_frame(graph, keeps_totals=labels is not None and len(labels) == len(graph))
    elif is_instance(graph, "anndata", "AnnData"):
        matrix, own = _from_anndata(graph)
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
    advice = "`fracpipe.Graph.from_networkx(graph, weight=...)` chooses one, and None gives each edge 1"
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


def _from_anndata(data: Any) -> tuple[Any, Labels]:
    if "connectivities" not in data.obsp:
        raise FracpipeError(
            "the AnnData has no obsp['connectivities']; `scanpy.pp.neighbors` makes it, or pass another "
            "matrix as `fracpipe.Graph(data.obsp[NAME], data.obs_names)`"
        )
    return data.obsp["connectivities"], data.obs_names.tolist()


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
    default = float(name == "weight")
    if name == "weight":
        name = _weight_attribute(edges, advice)
    elif lacking := sum(name not in edge for edge in edges):
        if lacking == len(edges):
            others = ", ".join(map(repr, _measures(edges).values())) or "none"
            raise FracpipeError(f"no edge has the attribute {name!r}; those with numbers are {others}")
        warn(f"{lacking} of the {len(edges)} edges have no attribute {name!r} and were left out")
    try:
        return np.fromiter((float(edge.get(name, default)) for edge in edges), np.float64, len(edges))
    except (TypeError, ValueError, OverflowError) as error:
        raise FracpipeError(f"an edge's {name!r} attribute is not a number: {error}") from None


def _weight_attribute(edges: Sequence[Mapping[Any, Any]], advice: str) -> Hashable:
    """`weight`, or another that the names settle. An edge without it weighs 1, if it has no other number."""
    name: Hashable = "weight"
    if not any(name in edge for edge in edges):
        measures = _measures(edges)
        name = measures.get(weight_among(list(measures))[0] or "", name)
    lacking = [edge for edge in edges if name not in edge]
    if others := ", ".join(map(repr, _measures(lacking).values())):
        raise AmbiguousInputError(
            f"{len(lacking)} of the {len(edges)} edges have no attribute {name!r}, and it is open whether "
            f"{others} is a strength; {advice}"
        )
    return name


def _measures(edges: Sequence[Mapping[Any, Any]]) -> dict[str, Hashable]:
    """The attributes with numbers that are no ids, by their names as text."""
    numeric = {key: None for edge in edges for key, value in edge.items() if _is_number(value)}
    return {str(key): key for key in numeric if not is_identifier(str(key))}


def _is_number(value: Any) -> bool:
    try:
        float(value)
    except (TypeError, ValueError, OverflowError):
        return False
    return not isinstance(value, bool | np.bool_)
