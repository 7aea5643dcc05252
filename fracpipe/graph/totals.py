"""The row and the column of totals that cross tables carry, and that are no node."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_TOTAL = re.compile(
    r"(?i)\W*((grand|row|col|column)[\W_]*)?"
    r"(all|tota(ls?|le|al|ux)|sums?|summe|somme|suma|(ins)?gesamt\w*|margins?|Σ|合計|合计|总计|итого|всего)([\W_].*)?"
)
# Published tables round or perturb each cell by itself, so their totals may fall a little short. A margin.
_LEAST_SHARE_OF_THE_SUM = 0.9


class Totals(NamedTuple):
    """The rows and the columns to leave out, with a notice; or a doubt whether a label is a node's."""

    rows: list[int]
    columns: list[int]
    notice: str = ""
    doubt: str = ""


def is_total(label: object) -> bool:
    return bool(_TOTAL.fullmatch(str(label)))


def find_totals(
    beside: Sequence[Hashable], above: Sequence[Hashable], numbers: Callable[[slice], NDArray[Any]]
) -> Totals:
    """From the labels of the rows and of the columns. `numbers` gives a slice of rows.

    Totals stand first or last. They are known by their name if the numbers bear it out, and under any other
    name if they are exact sums that meet in the grand total.
    """
    row, column = _named(beside), _named(above)
    if len(beside) - len(row) != len(above) - len(column):
        # The other side's totals may be called anything.
        row, column = row or [len(beside) - 1], column or [len(above) - 1]
    if not (row or column):
        if len(beside) != len(above) or not _ends_in_sums(len(beside), numbers):
            return Totals([], [])
        row = column = [len(beside) - 1]
    label = beside[row[0]] if row else above[column[0]]
    if len(beside) - len(row) != len(above) - len(column) or len(beside) - len(row) < 2:
        return Totals([], [])
    values = np.nan_to_num(numbers(slice(None)), posinf=0, neginf=0)
    inner = np.delete(np.delete(values, row, axis=0), column, axis=1)
    sides = [(np.delete(values[place], column), inner.T) for place in row]
    sides += [(np.delete(values[:, place], row), inner) for place in column]
    # A node has no loop as heavy as all other edges together, and does not make the table oblong.
    is_no_node = not (row and column) or values[row[0], column[0]] >= _LEAST_SHARE_OF_THE_SUM * (
        inner.sum() - inner.trace()
    )
    are_borne_out = inner.any() and all(_sum_up(*side, roughly=bool(is_no_node)) for side in sides)
    # A bare word for totals needs no numbers behind it where the table is square only without it.
    is_one_word = len(str(label).split()) == 1
    are_borne_out |= is_one_word and not (row and column)
    if are_borne_out:
        return Totals(row, column, f"{label!r} holds the totals of the others, and was left out")
    # A label that only begins like a total, such as All Saints, is a node's.
    if is_one_word:
        return Totals([], [], doubt=f"{label!r} may be a node, or totals that must be deleted")
    return Totals([], [])


def without_total(labels: list[str]) -> list[str]:
    named = _named(labels)
    return [label for place, label in enumerate(labels) if place not in named]


def _named(labels: Sequence[Hashable]) -> list[int]:
    ends = (len(labels) - 1, 0) if len(labels) else ()
    return [place for place in ends if is_total(labels[place])][:1]


def _ends_in_sums(size: int, numbers: Callable[[slice], NDArray[Any]]) -> bool:
    """Among fewer than four nodes it may be chance. The last row alone settles most tables."""
    if size < 4:
        return False
    last = numbers(slice(-1, None))[0]
    if not (0 < last[-1] < np.inf and np.isclose(last[-1], np.nansum(last[:-1]))):
        return False
    values = np.nan_to_num(numbers(slice(None)), posinf=0, neginf=0)
    return all(np.allclose(side[-1], side[:-1].sum(axis=0), atol=0) for side in (values, values.T))


def _sum_up(totals: NDArray[Any], rows: NDArray[Any], *, roughly: bool) -> bool:
    """Totals may leave out the diagonal, or `roughly` count places that are not listed. Means do too."""
    sums = rows.sum(axis=1)
    if roughly and (totals >= _LEAST_SHARE_OF_THE_SUM * (sums - rows.diagonal())).all():
        return True
    means = sums / np.maximum(1, np.count_nonzero(rows, axis=1))
    # Among weights that are all 1, a hub's are sums or means by chance.
    varies = np.ptp(rows[rows != 0]) > 0 or totals.max() > rows.max()
    return bool(varies) and any(
        np.allclose(totals, exact, atol=0) for exact in (sums, sums - rows.diagonal(), means)
    )
