"""The adjacency matrix in a DataFrame."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError, warn
from fracpipe.graph.labels import as_text, as_whole_number
from fracpipe.graph.totals import find_totals

_ENDS = (["source", "target"], ["from", "to"], ["origin", "destination"], ["src", "dst"])
_EDGE_LIST_ADVICE = (
    "if its rows are edges, pass `networkx.from_pandas_edgelist(frame, SOURCE, TARGET, edge_attr=True, "
    "create_using=networkx.MultiDiGraph)`, or save it with `to_csv` for `fracpipe.read_graph`"
)


def has_default_labels(axis: Any) -> bool:
    """Whether an axis has the numbers from 0, as pandas gives them to what was never labelled."""
    return type(axis).__name__ == "RangeIndex" and (axis.start, axis.step) == (0, 1)


def numbers_in(table: Any, name: str) -> NDArray[Any]:
    """The values of a Series or a DataFrame, with NaN for the missing ones."""
    values = table.to_numpy()
    if values.dtype != object:
        return np.asarray(values)
    try:
        return np.where(table.isna(), np.nan, values).astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise FracpipeError(
            f"{name} must hold only real numbers, with labels in its index: {error}"
        ) from None


def from_frame(frame: Any, *, keeps_totals: bool) -> tuple[NDArray[Any], Sequence[Hashable]]:
    """The columns are put in the order of the rows. An axis that was never labelled follows the other."""
    try:
        values = numbers_in(frame, "the adjacency matrix")
    except FracpipeError as error:
        raise FracpipeError(f"{error}; {_EDGE_LIST_ADVICE}") from None
    rows, columns = frame.index.tolist(), frame.columns.tolist()
    if not (keeps_totals or has_default_labels(frame.columns)) and values.dtype.kind in "iuf":
        values, rows, columns = _without_totals(values, rows, columns)
    if rows == columns:
        return values, range(len(rows)) if has_default_labels(frame.index) else rows
    if len(rows) != len(columns):
        raise FracpipeError(
            f"the adjacency matrix must be square, but its shape is {values.shape}; {_EDGE_LIST_ADVICE}"
        )
    # read_csv turns the index into numbers and leaves the header as text.
    for beside, above in ((rows, columns), (list(map(as_text, rows)), list(map(as_text, columns)))):
        places = {label: place for place, label in enumerate(above)}
        if len(places) == len(above) and places.keys() == set(beside):
            return values[:, [places[label] for label in beside]], rows
    if [name.lower() for name in above[:2]] in _ENDS and values.diagonal().any():
        raise FracpipeError(f"the DataFrame has the columns of an edge list; {_EDGE_LIST_ADVICE}")
    if has_default_labels(frame.index) or has_default_labels(frame.columns):
        return values, columns if has_default_labels(frame.index) else rows
    known = set(beside)
    stray = next((f"the column {label!r} has no row" for label in above if label not in known), None)
    # A number must go on naming the row at that place, as it does in an array.
    are_labels = len(known) == len(rows) and all(as_whole_number(label) is None for label in rows)
    warn(
        f"the DataFrame's columns were matched to its rows by position: {stray or 'a label is repeated'}"
        f"{'' if are_labels else ', and its nodes are numbered from 0'}; if that is right, "
        "`frame.to_numpy()` or the same labels on both axes avoid this notice"
    )
    return values, rows if are_labels else range(len(rows))


def _without_totals(
    values: NDArray[Any], rows: list[Hashable], columns: list[Hashable]
) -> tuple[NDArray[Any], list[Hashable], list[Hashable]]:
    totals = find_totals(rows, columns, values.__getitem__)
    if totals.notice:
        warn(totals.notice)
    for place in totals.rows:
        values, rows = np.delete(values, place, axis=0), rows[:place] + rows[place + 1 :]
    for place in totals.columns:
        values, columns = np.delete(values, place, axis=1), columns[:place] + columns[place + 1 :]
    return values, rows, columns
