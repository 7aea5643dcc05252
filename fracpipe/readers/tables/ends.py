"""Which two columns of an edge list hold the ends of its edges."""

from functools import cache
from itertools import combinations

import numpy as np

from fracpipe.graph.weights import is_no_weight, plain, weight_among
from fracpipe.readers.edges import Edges
from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import direction_of_pair, end_columns, is_pair
from fracpipe.readers.numbers import MISSING, Cells
from fracpipe.readers.tables.heading import Heading

Ends = tuple[int, int]
"""The source and the target column, from 0."""

_COLUMNS_COMPARED = 30
_ROWS_SAMPLED = 5_000
# Of all the labels in two columns, the share that both must have to look like ends. In wiki-Vote, where most
# voters get no vote, it is 0.19.
_LEAST_SHARE = 0.1
# The numbers of a road network's links, of which there are 4 for 3 nodes or more, cover all the nodes.
_CLEARLY_MORE = 4 / 3
# Two columns of ratings or types agree in many rows, while few edges are loops. A margin.
_MOST_LOOPS = 0.05
# Small whole weights are labels by chance. A margin.
_FEWEST_SHARED = 4


def find_ends(file: InputFile, heading: Heading, width: int) -> Ends:
    """Those that the user or the header names, or else the first two that are no index and no weight."""
    if file.options.columns is not None:
        first, second = (heading.column_named(file, width, wanted) for wanted in file.options.columns)
        if first == second:
            raise file.error(f"`columns=` names {heading.describe(first)} twice")
        return first, second
    if named := end_columns(heading.names):
        first, second = (heading.only_column(file, heading.names[column]) for column in named)
        if second < first and plain(heading.names[second]).startswith("head"):
            # Arrows point to their heads, but knowledge graphs put the head first and mean it as the source.
            ask_about_ends(file, heading, (second, first), (first, second))
            return second, first
        return first, second
    columns = [column for column in range(width) if any(heading.cells(column))]
    if heading.names:
        unnumbered = [column for column in columns if not _is_index_or_weight(heading, column)]
        columns = unnumbered if len(unnumbered) > 1 else columns
    first, second = columns[:2] if len(columns) > 1 else (0, 1)
    if heading.names and direction_of_pair(heading.names[first], heading.names[second]) < 0:
        return second, first
    return first, second


def ask_about_ends(file: InputFile, heading: Heading, *pairs: Ends) -> None:
    choices = [{"columns": tuple(map(heading.option_for, pair))} for pair in pairs]
    file.ask("it is unclear which columns hold the two ends of an edge", choices, heading.sample[0].line)


def rival_ends(heading: Heading, ends: Ends, cells: list[Cells], edges: Edges) -> Ends | None:
    """Another pair of columns that may be the ends, by their names or by the labels that they share.

    The true ends share labels, unless the graph is bipartite.
    """
    compared = range(min(len(cells), _COLUMNS_COMPARED))
    if not any(_may_hold_nodes(heading, column) for column in compared if column not in ends):
        return None
    columns = [column for column in compared if _may_hold_nodes(heading, column)]
    is_source, is_target = (
        np.bincount(rows, minlength=len(edges.labels)) > 0 for rows in (edges.sources, edges.targets)
    )
    own_share = float(np.mean(is_source & is_target))
    pairs = [pair for pair in combinations(columns, 2) if set(pair) != set(ends)]
    names = heading.names
    if names and (end_columns(names) or is_pair(names[ends[0]], names[ends[1]])):
        pairs = [pair for pair in pairs if own_share == 0 and not set(pair).isdisjoint(ends)]
        return _sharing_most(heading, pairs, cells, own_share)
    if names:
        by_name = [
            pair for pair in pairs if is_pair(names[pair[0]], names[pair[1]]) and own_share < _LEAST_SHARE
        ]
        # A running number or a time meets some labels by chance.
        if is_no_weight(names[min(ends)]):
            by_name += [pair for pair in pairs if pair[0] > min(ends) and not is_no_weight(names[pair[1]])]
        if by_name:
            return by_name[0]
    # The numbers of the rows cover the nodes, so what they share is no sign. In a path they are the nodes.
    is_path = np.mean(edges.targets == edges.sources + 1) > 0.5
    may_be_index = heading.counts_rows(min(ends)) and not is_path
    rival = _sharing_most(heading, pairs, cells, 0 if may_be_index else own_share)
    if rival is None and own_share == 0:
        # Among three columns of words that share nothing, any two may be a bipartite graph.
        return next((pair for pair in pairs if not any(map(heading.is_numeric, pair))), None)
    return rival


def _is_index_or_weight(heading: Heading, column: int) -> bool:
    name = heading.names[column]
    if not name or (weight_among([name])[0] is not None and heading.is_numeric(column)):
        return True
    if not (is_no_weight(name) and heading.counts_rows(column)):
        return False
    # An index stands before words.
    return not (heading.is_numeric(column + 1) or heading.is_numeric(column + 2))


def _may_hold_nodes(heading: Heading, column: int) -> bool:
    cells = heading.cells(column)
    if heading.has_fractions(column) or heading.holds_dictionaries(column):
        return False
    if heading.names and _is_index_or_weight(heading, column):
        return False
    return MISSING.isdisjoint(cell.lower() for cell in cells) or len(set(cells)) > 2


def _sharing_most(heading: Heading, pairs: list[Ends], cells: list[Cells], own_share: float) -> Ends | None:
    """The pair that shares clearly more of its labels than the ends do."""
    least_share = max(_LEAST_SHARE, _CLEARLY_MORE * own_share)

    @cache
    def sample(column: int) -> list[str]:
        return list(map(str, cells[column][:: 1 + len(cells[column]) // _ROWS_SAMPLED]))

    @cache
    def labels(column: int) -> set[str]:
        whole = cells[column]
        return set(map(str, set(whole.tolist() if isinstance(whole, np.ndarray) else whole)))

    shares = {}
    for first, second in pairs if least_share <= 1 else ():
        are_numbers = heading.is_numeric(first) and heading.is_numeric(second)
        fewer, more = sorted(len(set(sample(column))) for column in (first, second))
        loops = sum(map(str.__eq__, sample(first), sample(second))) / len(sample(first))
        # Sampling spares most large files the comparison of whole columns.
        if fewer < _LEAST_SHARE * more or loops > _MOST_LOOPS or (are_numbers and second > first + 1):
            continue
        shared = len(labels(first) & labels(second))
        is_by_chance = are_numbers and shared < _FEWEST_SHARED and (own_share > 0 or len(set(sample(0))) < 3)
        share = shared / len(labels(first) | labels(second))
        if share >= least_share and not is_by_chance:
            shares[first, second] = share
    return max(shares, key=shares.__getitem__, default=None)
