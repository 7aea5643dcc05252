"""The two ends of an edge share their labels, which shows when the wrong columns were taken for them."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import combinations

import numpy as np

from fracpipe.readers.input_file import InputFile
from fracpipe.readers.names import end_columns, is_no_weight, is_pair, names_an_end, numbers_edges
from fracpipe.readers.numbers import MISSING, Cells, to_number
from fracpipe.readers.tables.heading import Heading
from fracpipe.readers.tables.roles import Roles, describe, holds_dictionaries

_ROWS_COMPARED = (5_000, 200_000)
_COLUMNS_COMPARED = 30
_FEW_PAIRS = 25
# Where chance would give this many rows with equal cells, it gives at most one in 0.05% of tables (Poisson).
_TELLING_COINCIDENCES = 10
# The numbers of the links of a road network, which has 4 for 3 nodes or more, cover all the nodes.
_SHARE_OF_A_RUNNING_NUMBER = 0.75
# Margins: fewer labels than these are shared by chance, in any table and in one that begins with a clock.
_MANY_LABELS, _SOME_LABELS = 8, 3
# Of all the labels in two columns, the share that both must have to look like ends. A margin.
_LEAST_SHARE = 1 / 3
# Ids with gaps are often all even, but seldom all multiples of this or more. A margin.
_LEAST_TICK = 5


def check_ends(file: InputFile, heading: Heading, roles: Roles, cells: list[Cells]) -> None:
    """Ask for `columns=` if the chosen ends share no label, while another pair of columns looks like edges.

    A bipartite graph's ends share none either, and its ratings, years or types may share many. So the other
    pair must hold different edges in most rows. If it is of numbers, it needs names, or ids or times
    before it.
    """
    ends = (roles.source, roles.target)
    if len(cells) < 3:
        return
    _check_first_column(file, heading, roles, cells)
    if not set(heading.cells(ends[0])).isdisjoint(heading.cells(ends[1])):
        return
    named_weight = None if roles.weight_is_a_guess else roles.weight
    others = [column for column in range(len(cells)) if column not in (*ends, named_weight)]
    candidates = sorted({*ends, *others[:_COLUMNS_COMPARED]})
    rivals = [pair for pair in combinations(candidates, 2) if _may_be_ends(heading, roles, pair)]
    # A few rows show that most graphs' ends do share labels.
    if not rivals or not all(
        _labels(cells[ends[0]], rows).isdisjoint(_labels(cells[ends[1]], rows)) for rows in _ROWS_COMPARED
    ):
        return
    labels = {column: _labels(cells[column], _ROWS_COMPARED[-1]) for column in set().union(*rivals)}
    for first, second in rivals:
        # Any small numbers lie among many larger ones.
        size = max if heading.is_numeric(first) and not _are_named_ends(heading, (first, second)) else min
        if 2 * len(labels[first] & labels[second]) >= size(len(labels[first]), len(labels[second])):
            raise file.error(
                f"{_both(heading, ends)} share no label, while {_both(heading, (first, second))} do; "
                f"`columns={first + 1, second + 1}` or `columns={ends[0] + 1, ends[1] + 1}` settles it",
                heading.sample[0].line,
            )


def _check_first_column(file: InputFile, heading: Heading, roles: Roles, cells: list[Cells]) -> None:
    """A running number or a time before the ends equals some labels by chance, so the shares are compared.

    A weight may range over the labels too, but then it equals the target in some rows, as a source does not.
    """
    first, second, third = roles.source, roles.target, roles.target + 1
    is_free = third < len(cells) and (third != roles.weight or roles.weight_is_a_guess)
    if roles.ends_are_named or second != first + 1 or not is_free or heading.has_fractions(third):
        return
    # The first rows spare most files the comparison, though those of a sorted list show few of its sources.
    fewer, more = sorted(len(set(heading.cells(column))) for column in (second, third))
    if fewer < _LEAST_SHARE * more and not heading.counts_rows(first):
        return
    columns = [_texts(cells[column], _ROWS_COMPARED[-1]) for column in (first, second, third)]
    firsts, seconds, thirds = map(Counter, columns)
    shared = seconds.keys() & thirds.keys()
    share = len(shared) / len(seconds | thirds)
    own_share = len(firsts.keys() & seconds.keys()) / len(firsts | seconds)
    by_chance = sum(seconds[label] * thirds[label] for label in shared) / len(columns[0])
    if share < _LEAST_SHARE or _TELLING_COINCIDENCES * sum(map(str.__eq__, *columns[1:])) > by_chance:
        return
    steps = np.diff([to_number(cell) for cell in heading.cells(first)])
    is_running = bool((steps == 1).all())
    is_clock = is_running or bool(((steps >= 0) & (steps != 1)).all())
    is_called_so = is_running and bool(heading.names) and numbers_edges(heading.names[first])
    # Sensors record contacts every 20 seconds, say, while ids do not rise in equal strides.
    strides = steps[steps > 0]
    has_ticks = (
        is_clock
        and strides.size > 1
        and steps.size > 3
        and strides.min() >= _LEAST_TICK
        and not (strides % strides.min()).any()
    )
    if own_share > share * (_SHARE_OF_A_RUNNING_NUMBER if is_running else 0.5) and not is_called_so:
        return
    message = (
        f"{_both(heading, (first, second))} look less like the ends of edges than "
        f"{_both(heading, (second, third))}; "
        f"`columns={second + 1, third + 1}` or `columns={first + 1, second + 1}` settles it"
    )
    if (
        is_called_so
        or has_ticks
        or by_chance >= _TELLING_COINCIDENCES
        or (is_clock and len(shared) >= _MANY_LABELS)
    ):
        raise file.error(message, heading.sample[0].line)
    if len(shared) >= (_SOME_LABELS if is_clock else _MANY_LABELS):
        file.notice(message)


def _are_named_ends(heading: Heading, pair: tuple[int, int]) -> bool:
    names = [heading.names[column] if heading.names else "" for column in pair]
    return end_columns(names) is not None or all(map(names_an_end, names))


def _may_be_ends(heading: Heading, roles: Roles, pair: tuple[int, int]) -> bool:
    ends, rows = {roles.source, roles.target}, list(zip(*map(heading.cells, pair), strict=True))
    edges = {row for row in rows if row[0] != row[1] and MISSING.isdisjoint(map(str.lower, row))}
    # Two columns of a few values, such as ratings, agree in some rows. Contacts repeat, but are no loops.
    has_no_loops = all(first != second for first, second in rows)
    are_varied = 2 * len(edges) > len(rows) or (has_no_loops and len(edges) > _FEW_PAIRS)
    if set(pair) == ends or not are_varied or holds_dictionaries(heading, pair[1]):
        return False
    first = min(ends)
    names_no_nodes = bool(heading.names) and is_no_weight(heading.names[first])
    is_id_or_time = names_no_nodes or heading.is_distinct(first) or (has_no_loops and len(edges) > 5)
    follows_ids = len(edges) > 2 and first not in pair and is_id_or_time
    if ends.isdisjoint(pair) and (roles.ends_are_named or not follows_ids):
        return False
    if not all(heading.is_numeric(column, wholly=True) for column in pair):
        return True
    if _are_named_ends(heading, pair) and not ends.isdisjoint(pair):
        return True
    if roles.ends_are_named or any(map(heading.has_fractions, pair)):
        return False
    has_paired_names = bool(heading.names) and is_pair(*(heading.names[column] for column in pair))
    # Spaces cut a date and its time of day into two columns.
    follows_a_date = all(re.match(r"\d\d?:\d\d", cell) for cell in heading.cells(max(ends)))
    return has_paired_names or (follows_ids and (follows_a_date or not ends.isdisjoint(pair)))


def _labels(cells: Cells, rows: int) -> set[str]:
    first = cells[:rows]
    return set(map(str, set(first.tolist() if isinstance(first, np.ndarray) else first))) - {""}


def _texts(cells: Cells, rows: int) -> list[str]:
    first = cells[:rows]
    return list(map(str, first.tolist() if isinstance(first, np.ndarray) else first))


def _both(heading: Heading, columns: Collection[int]) -> str:
    return " and ".join(describe(heading, column) for column in columns)
