"""Edge lists: a row for each edge, from SNAP, KONECT, pandas, Gephi, NetworkX or a spreadsheet."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fracpipe.graph.weights import plain
from fracpipe.readers.edges import Edges, Lines
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.labels import add_unlinked_nodes, check_labels, number_nodes
from fracpipe.readers.names import names_a_direction
from fracpipe.readers.numbers import Cells, is_number
from fracpipe.readers.tables.counts import counts_in
from fracpipe.readers.tables.declarations import declared_in
from fracpipe.readers.tables.ends import Ends, ask_about_ends, find_ends, rival_ends
from fracpipe.readers.tables.heading import Heading, find_heading
from fracpipe.readers.tables.opening import open_graph_table
from fracpipe.readers.tables.table import Columns, Table
from fracpipe.readers.tables.weights import read_weights

_RUNS_BOTH_WAYS = {
    "type": {"undirected": True, "mutual": True, "directed": False},
    "direction": {"undirected": True, "directed": False},
    "directed": {"false": True, "no": True, "0": True, "true": False, "yes": False, "1": False},
}
_HEADER_OR_NOT = [{"header": True}, {"header": False}]


def read(file: InputFile) -> Edges:
    return from_table(open_graph_table(file))


def from_table(table: Table) -> Edges:
    table.file.facts["format"] = "edgelist"
    heading = find_heading(table)
    return _below_counts(table, heading) or _edges(table, heading)


def _below_counts(table: Table, heading: Heading) -> Edges | None:
    """The edges, if the first row has the numbers of nodes and edges."""
    file = table.file
    if file.options.header is False or not heading.sample or (heading.names and not file.options.header):
        return None
    cells = heading.names or heading.sample[0].cells
    below = Heading([], heading.sample if heading.names else heading.sample[1:])
    counts = counts_in(cells, below)
    if counts is None:
        return None
    notices, questions = len(file.notices), len(file.questions)
    edges = _edges(table, below)
    if not (file.options.header or counts.are_certain(edges)):
        if not counts.are_possible(edges):
            del file.notices[notices:], file.questions[questions:]
            return None
        file.ask(
            "it may be an edge, or the numbers of nodes and edges", _HEADER_OR_NOT, heading.sample[0].line
        )
    unlinked = counts.nodes - len(edges.labels)
    if unlinked > 0 and counts.fit(edges) and not add_unlinked_nodes(file, edges, counts.nodes):
        raise file.error(f"it declares {counts.nodes} nodes, but {unlinked} of them have no edge and no name")
    return edges


def _edges(table: Table, heading: Heading) -> Edges:
    file = table.file
    if not heading.sample:
        raise file.error("it lists no edges")
    declared = declared_in(table.comments)
    width = _width(table, heading)
    heading.names = heading.names or declared.column_names(width)
    ends = find_ends(file, heading, width)
    body = _body(table, heading, ends, width)
    edges = _numbered(table, ends, body)
    if _may_be_a_header(file, heading, edges):
        cause = f"{quoted(edges.labels[edges.sources[0]])} and {quoted(edges.labels[edges.targets[0]])}"
        file.ask(f"{cause} may be nodes, or the names of the columns", _HEADER_OR_NOT, heading.sample[0].line)
        file.options = replace(file.options, header=True)
        return _edges(table, find_heading(table))
    if file.options.columns is None and not declared.describes_an_edge_list:
        rival = rival_ends(heading, ends, body.cells, edges)
        if rival is not None:
            ask_about_ends(file, heading, rival, ends)
            ends = rival
            body = _body(table, heading, ends, width)
            edges = _numbered(table, ends, body)
    file.facts["edges"] = f"from {heading.describe(ends[0])} to {heading.describe(ends[1])}"
    check_labels(file, edges)
    edges.weights = read_weights(file, heading, ends, body, edges)
    declared.apply(file, edges, body.cells[3] if width > 3 else None)
    if edges.directed is None and heading.names and names_a_direction(heading.names[ends[0]]):
        edges.directed = True
    _read_directions(file, heading, body, edges)
    file.credit = "\n".join(comment.lstrip("#% ") for comment in table.comments)
    return edges


def _width(table: Table, heading: Heading) -> int:
    if heading.names:
        heading.names += [""] * (2 - len(heading.names))
        return len(heading.names)
    widths = Counter(len(row.cells) for row in heading.sample)
    if table.keeps_empty_cells or all(is_number(cell) for row in heading.sample for cell in row.cells[2:]):
        return max(2, *widths)
    return max(2, widths.most_common(1)[0][0])


def _body(table: Table, heading: Heading, ends: Ends, width: int) -> Columns:
    body = table.columns(heading.sample[0].line, width, labels=ends)
    # A short row of three lacks its weight, which is told later. In others, any cell may be the missing one.
    ends_in_a_weight = (
        width == 3 and max(ends) == 1 and (heading.is_numeric(2) or heading.holds_dictionaries(2))
    )
    gaps_hide_a_column = not table.keeps_empty_cells and width > 2 and not ends_in_a_weight
    if gaps_hide_a_column and (line := _first_blank(body.cells[-1], body.lines)):
        hint = "" if heading.names else "; if it lists a node's neighbours, set `format='adjlist'`"
        raise table.file.error(f"the row has fewer than the {width} cells of the others{hint}", line)
    return _without_repeated_header(heading, ends[0], body)


def _numbered(table: Table, ends: Ends, body: Columns) -> Edges:
    if not len(body.lines):
        raise table.file.error("it lists no edges")
    edges = Edges(*number_nodes(body.cells[ends[0]], body.cells[ends[1]]), lines=body.lines)
    edges.lacks_unlinked_nodes = True
    if isinstance(edges.labels, list) and "" in edges.labels:
        for role, column in zip(("source", "target"), ends, strict=True):
            if line := _first_blank(body.cells[column], body.lines):
                is_split = any(len(row.cells) > 1 for row in table.head)
                hint = (
                    ""
                    if is_split
                    else "; no row has two cells, so `delimiter=` must name what separates them"
                )
                raise table.file.error(f"the edge has no {role}{hint}", line)
    return edges


def _first_blank(cells: Cells, lines: Lines) -> int | None:
    if isinstance(cells, np.ndarray):
        return None if cells.dtype != object or cells.all() else int(lines[cells.tolist().index("")])
    return int(lines[cells.index("")]) if "" in cells else None


def _without_repeated_header(heading: Heading, source: int, body: Columns) -> Columns:
    """Files that were joined end to end have their header again in the middle."""
    firsts = body.cells[source]
    if not heading.names or not isinstance(firsts[0], str) or heading.names[source] not in firsts:
        return body
    if is_number(heading.names[source]):
        return body
    columns = [np.array(cells, dtype=object) for cells in body.cells]
    kept = ~np.all([cells == name for cells, name in zip(columns, heading.names, strict=True)], axis=0)
    return Columns(np.asarray(body.lines)[kept], [list(map(str, cells[kept])) for cells in columns])


def _may_be_a_header(file: InputFile, heading: Heading, edges: Edges) -> bool:
    """Whether a first row that was read as an edge has words, or pandas' 0, 1, 2, that occur nowhere else."""
    if heading.names or file.options.header is not None or edges.sources.size < 2:
        return False
    cells = heading.sample[0].cells
    counts_columns = cells == list(map(str, range(len(cells)))) and file.delimiter != " "
    recurs = any(not set(filter(None, cells)).isdisjoint(row.cells) for row in heading.sample[1:])
    if not counts_columns and (recurs or any(map(is_number, cells))):
        return False
    is_lone = [
        node not in edges.sources[1:] and node not in edges.targets[1:]
        for node in (edges.sources[0], edges.targets[0])
    ]
    if counts_columns and len(cells) > 2:
        # Nodes may be numbered from 1, and pandas writes weights with a point.
        return is_lone[0] or all("." in cell for cell in heading.cells(2)[1:])
    return all(is_lone)


def _read_directions(file: InputFile, heading: Heading, body: Columns, edges: Edges) -> None:
    """Gephi marks each edge as directed or not. A column of the same name may also hold something else."""
    for name, cells in zip(heading.names, body.cells, strict=False):
        meanings = _RUNS_BOTH_WAYS.get(plain(name), {})
        words = [str(cell).lower() for cell in cells] if meanings else []
        # "mutual" is also a kind of friendship.
        if not (meanings.keys() - {"mutual"}) & set(words) and set(words) != {"mutual"}:
            continue
        if odd := next((word for word in words if word and word not in meanings), None):
            raise file.error(
                f"{quoted(odd)} is neither of {', '.join(meanings)}", int(body.lines[words.index(odd)])
            )
        edges.directed = True
        edges.two_way = np.array([meanings.get(word, False) for word in words])
        return
