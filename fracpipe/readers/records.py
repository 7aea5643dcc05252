"""Nodes and edges with named attributes, as GML, GraphML, GEXF and JSON describe them."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracpipe.readers.edges import Edges, Indices, Lines
from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.labels import distinct_labels
from fracpipe.readers.names import AXES
from fracpipe.readers.numbers import is_number, to_number, to_numbers


class NodeRecord(NamedTuple):
    line: int
    id: str | None
    name: str | None
    attributes: dict[str, str]


class EdgeRecord(NamedTuple):
    """`directed` is None where the edge follows its graph."""

    line: int
    source: str | None
    target: str | None
    directed: bool | None
    attributes: dict[str, str]


def from_records(
    file: InputFile,
    nodes: Sequence[NodeRecord],
    edges: Sequence[EdgeRecord],
    *,
    directed: bool | None,
    is_multigraph: bool | None = None,
    default_weight: str = "",
) -> Edges:
    """`default_weight` is what the format gives an edge that lacks the attribute called weight."""
    rows: dict[str, int] = {}
    for row, node in enumerate(nodes):
        if node.id is None:
            raise file.error("the node has no id", node.line)
        if rows.setdefault(node.id, row) != row:
            raise file.error(f"two nodes have the id {quoted(node.id)}", node.line)
    lines = [edge.line for edge in edges]
    result = Edges(
        distinct_labels(file, _names(file, nodes), list(rows)),
        _rows_of(file, rows, edges, "source"),
        _rows_of(file, rows, edges, "target"),
        attribute_weights(file, [edge.attributes for edge in edges], lines, default_weight),
        lines,
        directed=directed,
        is_multigraph=is_multigraph,
        coordinates=_coordinates(nodes),
    )
    if any(edge.directed not in (None, directed) for edge in edges):
        result.directed = True
        result.two_way = np.array(
            [(directed if edge.directed is None else edge.directed) is False for edge in edges]
        )
    return result


def _rows_of(file: InputFile, rows: dict[str, int], edges: Sequence[EdgeRecord], end: str) -> Indices:
    for edge in edges:
        if (node := getattr(edge, end)) not in rows:
            cause = (
                f"the edge has no {end}"
                if node is None
                else f"the edge's {end} {quoted(node)} is not among the nodes"
            )
            raise file.error(cause, edge.line)
    return np.array([rows[getattr(edge, end)] for edge in edges], dtype=np.int32)


def _names(file: InputFile, nodes: Sequence[NodeRecord]) -> list[str | None]:
    if file.options.labels is None:
        return [node.name for node in nodes]
    known = dict.fromkeys(["id", *(name for node in nodes for name in node.attributes)])
    chosen = _attribute(file, "node", file.options.labels, known)
    return [node.attributes.get(chosen, "").strip() for node in nodes]


def attribute_weights(
    file: InputFile, edges: Sequence[dict[str, str]], lines: Lines, default: str = ""
) -> NDArray[np.float64] | None:
    """The weights among the edges' attributes. `default` is for an edge without the one called weight."""
    has_numbers: dict[str, bool] = {}
    for edge in edges:
        for key, value in edge.items():
            has_numbers[key] = has_numbers.get(key) or is_number(value.strip())
    if file.options.weight is not None:
        name: str | None = _attribute(file, "edge", str(file.options.weight), has_numbers)
    else:
        numeric = [name for name in has_numbers if has_numbers[name] or name.lower() == "weight"]
        name = file.weight_among("attribute", numeric)
    if name is None:
        return None
    file.facts["weights"] = f"attribute {quoted(name)}"
    default = default if name == "weight" else ""
    if (
        file.options.weight is not None
        and not default
        and (lacking := sum(name not in edge for edge in edges))
    ):
        file.notice(f"{lacking} of the {len(edges)} edges have no attribute {quoted(name)} and were left out")
        default = "0"
    return to_numbers(file, [edge.get(name, default) for edge in edges], lines)


def _attribute(file: InputFile, owner: str, wanted: str, known: Collection[str]) -> str:
    """The attribute of that name, in any letter case."""
    alike = [name for name in known if name.casefold() == wanted.casefold()]
    if not alike:
        raise file.error(
            f"no {owner} has the attribute {quoted(wanted)}; they have {listing(known) or 'none'}"
        )
    return wanted if wanted in alike else alike[0]


def _coordinates(nodes: Sequence[NodeRecord]) -> NDArray[np.float64] | None:
    spellings = {name.lower(): name for node in nodes[:1] for name in node.attributes}
    for axes in AXES:
        if all(axis in spellings for axis in axes):
            return np.array(
                [[to_number(node.attributes.get(spellings[axis], "")) for axis in axes] for node in nodes]
            )
    return None
