"""Edge lists: a row for each edge, from SNAP, KONECT, pandas, Gephi, NetworkX or a spreadsheet."""

from collections import Counter
from dataclasses import replace

import numpy as np

from fracpipe.graph.weights import plain
from fracpipe.readers.edges import Edges, Lines
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.labels import check_labels, number_nodes
from fracpipe.readers.names import names_a_direction
from fracpipe.readers.numbers import Cells, is_number
from fracpipe.readers.tables.counts import counts_in
from fracpipe.readers.tables.declarations import declared_in
from fracpipe.readers.tables.ends import Ends, ask_about_ends, find_ends, rival_ends
from fracpipe.readers.tables.heading import HEADER_OR_NOT, Heading, find_heading
from fracpipe.readers.tables.opening import open_graph_table
from fracpipe.readers.tables.table import Columns, Table
from fracpipe.readers.tables.weights import read_weights

_RUNS_BOTH_WAYS = {
    "type": {"undirected": True, "mutual": True, "directed": False},
    "direction": {"undirected": True, "directed": False},
    "directed": {"false": True, "no": True, "0": True, "true": False, "yes": False, "1": False},
}


def read(file: InputFile) -> Edges:
    return from_table(open_graph_table(file))


def from_table(table: Table) -> Edges:
    table.file.facts["format"] = "edgelist"
    heading = find_heading(table)
    counts = counts_in(table.file, heading)
    if counts is None:
        return _edges(table, heading)
    if counts.is_like_an_edge and not table.file.options.header:
        asked = len(table.file.questions)
        edges = _edges(table, heading)
        if not counts.may_count(edges):
            return edges
        del table.file.questions[asked:]
    edges = _edges(table, counts.below)
    counts.apply(table.file, edges)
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
        file.ask(f"{cause} may be nodes, or the names of the columns", HEADER_OR_NOT, heading.sample[0].line)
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
    """Whether a first row that was read as an edge has words that occur nowhere else, or pandas' 0, 1, 2."""
    if heading.names or file.options.header is not None or edges.sources.size < 2:
        return False
    cells = heading.sample[0].cells
    if cells == list(map(str, range(len(cells)))) and file.delimiter != " ":
        # A list that counts from 0 often begins with the edge 0,1, but seldom with the weight 2.
        if len(cells) > 2:
            return True
    elif any(map(is_number, cells)) or any(
        set(cells).intersection(row.cells) - {""} for row in heading.sample[1:]
    ):
        return False
    first_ends = (edges.sources[0], edges.targets[0])
    return not any(node in ends[1:] for node in first_ends for ends in (edges.sources, edges.targets))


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
