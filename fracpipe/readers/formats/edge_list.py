"""Edge lists: a row for each edge, from SNAP, KONECT, pandas, Gephi, NetworkX or a spreadsheet."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fracpipe.readers.edges import Edges, Lines
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.labels import look_alikes, number_nodes, rounded_number
from fracpipe.readers.names import plain
from fracpipe.readers.numbers import Cells, is_number, to_numbers
from fracpipe.readers.records import attribute_weights
from fracpipe.readers.tables.counts import Counts, possible_counts
from fracpipe.readers.tables.declarations import declared_in
from fracpipe.readers.tables.ends import check_ends
from fracpipe.readers.tables.heading import Heading, find_heading
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.tables.roles import Roles, assign_roles, describe, holds_dictionaries
from fracpipe.readers.tables.table import Columns, Table
from fracpipe.readers.timestamps import check_not_times, may_be_times

# A key and its value, as Python prints a dictionary.
_ENTRY = re.compile(r"""["']([^"']+)["']:\s*(?:np\.\w+\()?["']?([^,'")}]*)""")
_RUNS_BOTH_WAYS = {
    "type": {"undirected": True, "mutual": True, "directed": False},
    "direction": {"undirected": True, "directed": False},
    "directed": {"false": True, "no": True, "0": True, "true": False, "yes": False, "1": False},
}


def read(file: InputFile) -> Edges:
    return from_table(open_table(file))


def from_table(table: Table) -> Edges:
    file, heading = table.file, find_heading(table)
    file.facts["format"] = "edgelist"
    if file.options.header is None and (counts := possible_counts(heading)):
        earlier = list(file.notices)
        edges = _edges(table, Heading([], heading.sample[1:]))
        if counts.fit(edges):
            _notice_counts(file, counts, len(edges.labels), heading.sample[0].line)
            return edges
        file.notices = earlier
    return _edges(table, heading)


def _notice_counts(file: InputFile, counts: Counts, nodes: int, line: int) -> None:
    if counts.is_like_an_edge:
        file.notice("it was read as the numbers of nodes and edges; `header=False` makes it an edge", line)
    if nodes < counts.nodes:
        file.notice(
            f"{counts.nodes - nodes} of the {counts.nodes} nodes have no edge and were left out", line
        )


def _edges(table: Table, heading: Heading) -> Edges:
    file, declared = table.file, declared_in(table.comments)
    if not heading.sample:
        raise file.error("it lists no edges")
    width = _width(table, heading)
    heading.names = heading.names or declared.column_names(width)
    roles = assign_roles(file, heading, width)
    file.facts["edges"] = f"from {describe(heading, roles.source)} to {describe(heading, roles.target)}"
    body = _body(table, heading, roles, width)
    if file.options.columns is None and not declared.describes_an_edge_list:
        check_ends(file, heading, roles, body.cells)
    labels, sources, targets = number_nodes(body.cells[roles.source], body.cells[roles.target])
    if isinstance(labels, list) and "" in labels:
        _refuse_blank_end(table, roles, body)
    edges = Edges(labels, sources, targets, lines=body.lines)
    _check_labels(file, heading, labels, edges)
    if roles.weight is not None:
        edges.weights = _weights(file, heading, roles, body.cells[roles.weight], body.lines)
    declared.apply(file, edges, body.cells[3] if width > 3 else None)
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


def _body(table: Table, heading: Heading, roles: Roles, width: int) -> Columns:
    body = table.columns(heading.sample[0].line, width, labels=(roles.source, roles.target))
    gaps_hide_a_column = not table.keeps_empty_cells and width > 2 + (roles.weight == width - 1 == 2)
    if gaps_hide_a_column and (line := _first_blank(body.cells[-1], body.lines)):
        hint = "" if heading.names else "; if it lists a node's neighbours, set `format='adjlist'`"
        raise table.file.error(f"the row has fewer than the {width} cells of the others{hint}", line)
    return _without_repeated_header(heading, roles, body)


def _refuse_blank_end(table: Table, roles: Roles, body: Columns) -> None:
    for role, column in (("source", roles.source), ("target", roles.target)):
        if line := _first_blank(body.cells[column], body.lines):
            is_split = any(len(row.cells) > 1 for row in table.head)
            hint = "" if is_split else "; no row has two cells, so `delimiter=` must name what separates them"
            raise table.file.error(f"the edge has no {role}{hint}", line)


def _first_blank(cells: Cells, lines: Lines) -> int | None:
    if isinstance(cells, np.ndarray):
        return None if cells.dtype != object or cells.all() else int(lines[cells.tolist().index("")])
    return int(lines[cells.index("")]) if "" in cells else None


def _without_repeated_header(heading: Heading, roles: Roles, body: Columns) -> Columns:
    """Files that were joined end to end have their header again in the middle."""
    firsts = body.cells[roles.source]
    if not heading.names or not isinstance(firsts[0], str) or heading.names[roles.source] not in firsts:
        return body
    columns = [np.array(cells, dtype=object) for cells in body.cells]
    kept = ~np.all([cells == name for cells, name in zip(columns, heading.names, strict=True)], axis=0)
    return Columns(np.asarray(body.lines)[kept], [list(map(str, cells[kept])) for cells in columns])


def _check_labels(file: InputFile, heading: Heading, labels: Sequence[str], edges: Edges) -> None:
    """Tell of labels that are probably not what the file's author meant."""
    if not labels:
        raise file.error("it lists no edges")
    first = heading.sample[0]
    # pandas numbers the columns that have no names. Nodes that are numbered from 0 would go on with 2.
    counts_columns = first.cells == list(map(str, range(len(first.cells)))) and "2" not in labels[:3]
    are_names = counts_columns or not any(map(is_number, first.cells))
    may_be_header = not heading.names and file.options.header is None and are_names
    if may_be_header and edges.sources.size > 2 and min(edges.sources[1:].min(), edges.targets[1:].min()) > 1:
        file.notice(
            f"{quoted(labels[0])} to {quoted(labels[1])} was read as an edge, but they occur "
            "nowhere else; if they name the columns, set `header=True`",
            first.line,
        )
    if (
        not heading.names
        and file.options.header is None
        and _may_be_counts(heading, len(labels), edges.sources.size)
    ):
        file.notice("it was read as an edge; if it counts the nodes and edges, set `header=True`", first.line)
    if twins := look_alikes(labels):
        file.notice(f"labels stay as written, so {quoted(twins[0])} and {quoted(twins[1])} are two nodes")
    if rounded := rounded_number(labels):
        file.notice(
            f"the label {quoted(rounded)} was saved as a number; ids that lost digits may have merged"
        )


def _may_be_counts(heading: Heading, nodes: int, rows: int) -> bool:
    """Whether a first row that was read as an edge may be "n m" after all. It adds up to two nodes."""
    cells = heading.sample[0].cells
    if len(cells) != 2 or not all(map(str.isdecimal, cells)) or rows < 3:
        return False
    sizes = [str(nodes - added) for added in range(3 if rows > 10 else rows > 3)]
    return all(len(row.cells) > 2 for row in heading.sample[1:]) or (
        cells[0] in sizes and cells[1] == str(rows - 1)
    )


def _weights(
    file: InputFile, heading: Heading, roles: Roles, cells: Cells, lines: Lines
) -> NDArray[np.float64] | None:
    assert roles.weight is not None
    column = file.facts["weights"] = describe(heading, roles.weight)
    if holds_dictionaries(heading, roles.weight):
        entries = (_ENTRY.findall(cell) for cell in cells)
        return attribute_weights(file, [dict(entry) for entry in entries], lines)
    if roles.weight_is_a_guess and not file.options.weighted and heading.names and not heading.is_tentative:
        return None
    weights = to_numbers(file, cells, lines)
    if roles.weight_is_a_guess and not file.options.weighted:
        # A zero weight means no edge, but a time of zero does not.
        return None if may_be_times(weights) else weights
    if roles.weight_is_a_guess:
        check_not_times(file, weights, column, f"`weight={roles.weight + 1}`", int(lines[0]))
        if heading.names and not heading.is_tentative:
            file.notice(f"{column} was taken as the weight; `weighted=False` leaves it out")
    return weights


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
