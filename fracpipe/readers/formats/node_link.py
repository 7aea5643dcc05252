"""JSON with nodes and edges: the node-link form of NetworkX and D3, and Cytoscape's elements."""

import json
from typing import Any

from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import end_columns
from fracpipe.readers.records import EdgeRecord, NodeRecord, from_records

# The parser keeps no lines.
_NO_LINE = 0
_NESTED = ("position", "attributes", "metadata", "data")


def read(file: InputFile) -> Edges:
    try:
        # Numbers stay as they are written, since they may be labels.
        root = json.loads(file.text, parse_int=str, parse_float=str, parse_constant=str)
        root = _graph_in(root)
        nodes, links = _parts(file, root)
    except json.JSONDecodeError as error:
        raise file.error(f"the JSON is damaged or cut short ({error.msg})", error.lineno) from None
    except RecursionError:
        raise file.error("the JSON is nested too deeply") from None
    keys = list(links[0]) if links else []
    ends = [keys[column] for column in end_columns(keys) or ()] or ["source", "target"]
    edges = [
        EdgeRecord(_NO_LINE, link.pop(ends[0], None), link.pop(ends[1], None), _direction(link), link)
        for link in links
    ]
    named = dict.fromkeys(end for edge in edges for end in (edge.source, edge.target) if end is not None)
    return from_records(
        file,
        _nodes(nodes or [{"id": end} for end in named], set(named)),
        edges,
        directed=_declared(root, "directed"),
        is_multigraph=_declared(root, "multigraph"),
    )


def _graph_in(root: Any) -> Any:
    """The JSON Graph Format keeps everything one level down."""
    if isinstance(root, dict) and isinstance(root.get("graph"), dict) and "edges" in root["graph"]:
        return root if {"edges", "links"} & root.keys() else root["graph"]
    return root


def _declared(root: Any, key: str) -> bool | None:
    value = root.get(key) if isinstance(root, dict) else None
    return value if isinstance(value, bool) else None


def _parts(file: InputFile, root: Any) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
    """The nodes and the edges."""
    root = root.get("elements", root) if isinstance(root, dict) else root
    nodes: Any
    links: Any
    if isinstance(root, list) and all(isinstance(item, dict) for item in root):
        items = list(map(_flat, root))
        is_edge = {keys: end_columns(keys) for keys in set(map(tuple, items))}
        nodes, links = (
            [item for item in items if bool(is_edge[tuple(item)]) == kind] for kind in (False, True)
        )
        if links:
            return nodes, links
    elif isinstance(root, dict):
        nodes, links = root.get("nodes", []), root.get("edges", root.get("links"))
        if isinstance(nodes, dict):
            nodes = [_flat(node) | {"id": key} for key, node in nodes.items()]
        if (
            isinstance(nodes, list)
            and isinstance(links, list)
            and all(isinstance(link, dict) for link in links)
        ):
            return list(map(_flat, nodes)), list(map(_flat, links))
    raise file.error(
        "it is JSON, but has neither nodes with `edges` or `links`, nor Cytoscape's `elements`; "
        "NetworkX's `node_link_data` writes what is read"
    )


def _flat(item: Any) -> dict[str, str]:
    """An item's attributes as text, with those that Cytoscape and others keep one level down."""
    if not isinstance(item, dict):
        return {"id": _text(item)}
    for key in _NESTED:
        if isinstance(item.get(key), dict):
            item = {name: value for name, value in item.items() if name != key} | item[key]
    return {name: _text(value) for name, value in item.items() if value is not None}


def _text(value: Any) -> str:
    if isinstance(value, list):
        # NetworkX writes a tuple as a list.
        return f"({', '.join(map(_text, value))})"
    if isinstance(value, dict):
        # After a layout, D3 has put the nodes themselves in their links.
        return _text(value.get("id", ""))
    return str(value).encode(errors="replace").decode()


def _direction(link: dict[str, str]) -> bool | None:
    return {"True": True, "False": False}.get(link.pop("directed", ""))


def _nodes(nodes: list[dict[str, str]], ends: set[str]) -> list[NodeRecord]:
    """Edges name a node by its id, or else by its place in the list, as early D3 and NetworkX wrote them."""
    ids = [node.get("id", node.get("key", node.get("name"))) for node in nodes]
    places = list(map(str, range(len(nodes))))
    if ends <= set(places) and set(ids).isdisjoint(places):
        return [NodeRecord(_NO_LINE, *record) for record in zip(places, ids, nodes, strict=True)]
    # Cytoscape makes up an SUID for each node and takes it as the id.
    names = [node.get("name") if "SUID" in node else None for node in nodes]
    return [NodeRecord(_NO_LINE, *record) for record in zip(ids, names, nodes, strict=True)]
