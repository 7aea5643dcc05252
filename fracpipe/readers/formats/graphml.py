"""GraphML. Nested graphs are flattened.

NetworkX's reader is not used: it refuses mixed graphs and does not apply a key's default to the edges.
"""

import re
from collections.abc import Iterator

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.records import EdgeRecord, NodeRecord, from_records
from fracpipe.readers.xml_tree import Element, one_of, parse_xml

_TRUTH = {"true": True, "1": True, "false": False, "0": False}


class _Keys:
    """The attributes that the file declares for nodes or for edges."""

    def __init__(self, root: Element, domain: str) -> None:
        keys = [key for key in root.named("key") if key.attributes.get("for", "all") in (domain, "all")]
        names = [key.attributes.get("attr.name", key.attributes.get("id", "")) for key in keys]
        self._names = {key.attributes.get("id"): name for key, name in zip(keys, names, strict=True)}
        self._defaults = {
            name: default.text
            for key, name in zip(keys, names, strict=True)
            for default in key.named("default")
        }

    def attributes(self, element: Element) -> dict[str, str]:
        found = dict(self._defaults)
        for data in element.named("data"):
            key = data.attributes.get("key", "")
            found[self._names.get(key, key)] = data.text
            # yEd keeps a node's label and place in elements of its own.
            for drawn in data.descendants():
                if drawn.tag == "Geometry":
                    found = drawn.attributes | found
                elif drawn.tag == "NodeLabel":
                    found.setdefault("label", drawn.text.strip())
        return found


def read(file: InputFile) -> Edges:
    root = parse_xml(file, "graphml")
    graphs = {str(number): graph for number, graph in enumerate(root.named("graph"), 1)}
    graph = file.pick("graph", graphs)
    elements = list(graph.descendants(without="data"))
    if hyperedge := next((element for element in elements if element.tag == "hyperedge"), None):
        raise file.error("it has a hyperedge, which no adjacency matrix can hold", hyperedge.line)
    nested = [element for element in elements if element.tag == "graph"]
    keys = _Keys(root, "edge")
    edges = [edge for part in (graph, *nested) for edge in _edges(file, part, keys)]
    nodes = _nodes([element for element in elements if element.tag == "node"], _Keys(root, "node"))
    return from_records(file, nodes, edges, directed=_edge_default(file, graph))


def _nodes(elements: list[Element], keys: _Keys) -> list[NodeRecord]:
    """A node is called by its id, unless the ids are the n0, n1, ... that igraph and yEd make up."""
    are_made_up = all(re.fullmatch(r"(::|n\d+)+", element.attributes.get("id", "")) for element in elements)
    nodes = []
    for element in elements:
        attributes = keys.attributes(element)
        name = attributes.get("name") or attributes.get("label") if are_made_up else None
        nodes.append(NodeRecord(element.line, element.attributes.get("id"), name, attributes))
    return nodes


def _edges(file: InputFile, graph: Element, keys: _Keys) -> Iterator[EdgeRecord]:
    default = _edge_default(file, graph)
    for edge in graph.named("edge"):
        own = one_of(file, edge, "directed", _TRUTH)
        ends = edge.attributes.get("source"), edge.attributes.get("target")
        yield EdgeRecord(edge.line, *ends, default if own is None else own, keys.attributes(edge))


def _edge_default(file: InputFile, graph: Element) -> bool | None:
    return one_of(file, graph, "edgedefault", {"directed": True, "undirected": False})
