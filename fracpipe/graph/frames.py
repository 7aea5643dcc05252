"""The labelled tables of pandas and xarray, neither of which is imported here."""

import sys
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import AmbiguousInputError, FracpipeError, warn
from fracpipe.graph.labels import LabelIndex, match_axes
from fracpipe.graph.totals import find_totals

_ENDS = (
    ["source", "target"],
    ["from", "to"],
    ["origin", "destination"],
    ["src", "dst"],
    ["i", "j"],
    ["u", "v"],
)
_EDGE_LIST_ADVICE = (
    "if its rows are edges, pass `networkx.from_pandas_edgelist(frame, SOURCE, TARGET, edge_attr=True, "
    "create_using=networkx.MultiDiGraph)`, or save it with `to_csv` for `fracpipe.read_graph`"
)
_ALIGNING_ADVICE = (
    "if they stand in the same order, pass `frame.to_numpy()`; a cross table gets its missing rows and "
    "columns from `frame.reindex(index=nodes, columns=nodes, fill_value=0)`"
)


def is_instance(value: Any, library: str, name: str) -> bool:
    """Whoever holds an object of a library has imported it."""
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def is_table(value: Any) -> bool:
    return is_instance(value, "pandas", "Series") or is_instance(value, "pandas", "DataFrame")


def from_xarray(value: Any) -> Any:
    """An array of xarray as a Series or a DataFrame if it has labels. Any other value stays as it is."""
    if not is_instance(value, "xarray", "DataArray"):
        return value
    for name, coordinate in value.coords.items():
        # Names along a dimension are its labels, even if they are not its index.
        if coordinate.ndim == 1 and coordinate.dtype.kind in "OU" and coordinate.dims[0] not in value.indexes:
            value = value.swap_dims({coordinate.dims[0]: name}) if coordinate.dims[0] in value.dims else value
    if not value.indexes or value.ndim > 2:
        return value.to_numpy()
    table = value.to_pandas()
    for axis, dimension in zip(("index", "columns"), value.dims, strict=False):
        if dimension not in value.indexes:
            table = table.rename_axis(None, axis=axis)
    return table


def has_default_labels(axis: Any) -> bool:
    """Whether an axis has the numbers from 0, as pandas gives them to what was never labelled."""
    return type(axis).__name__ == "RangeIndex" and (axis.start, axis.step, axis.name) == (0, 1, None)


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
    """The adjacency matrix, with its columns in the order of its rows, and its labels."""
    try:
        values = numbers_in(frame, "the adjacency matrix")
    except FracpipeError as error:
        raise FracpipeError(f"{error}; {_EDGE_LIST_ADVICE}") from None
    rows = frame.index.tolist()
    columns = frame.columns.tolist()
    if not (keeps_totals or has_default_labels(frame.columns)) and values.dtype.kind in "iuf":
        values, rows, columns = _without_totals(values, rows, columns)
    if len(rows) != len(columns):
        advice = _EDGE_LIST_ADVICE if has_default_labels(frame.index) else _ALIGNING_ADVICE
        raise FracpipeError(f"the adjacency matrix must be square, but its shape is {values.shape}; {advice}")
    if [str(name).lower() for name in columns[:2]] in _ENDS and rows != columns and values.diagonal().any():
        raise FracpipeError(f"the DataFrame has the columns of an edge list; {_EDGE_LIST_ADVICE}")
    if has_default_labels(frame.index) or has_default_labels(frame.columns):
        return values, _labels_of_one_axis(frame, rows, columns)
    try:
        # The axes of a cross table have names, and its numbers are real labels.
        is_cross_table = frame.index.name is not None and frame.columns.name is not None
        labels, places = match_axes(rows, columns, may_be_placeholders=not is_cross_table)
    except FracpipeError as error:
        raise FracpipeError(f"in the DataFrame, {error}; {_ALIGNING_ADVICE}") from None
    return values if places is None else values[:, np.argsort(places)], labels


def _labels_of_one_axis(frame: Any, rows: list[Hashable], columns: list[Hashable]) -> Sequence[Hashable]:
    """An axis that was never labelled follows the other, unless that has its numbers in another order."""
    labels = columns if has_default_labels(frame.index) else rows
    numbers = range(len(labels))
    places = LabelIndex(numbers).match(labels)
    if places == list(numbers):
        return numbers
    if set(places) == set(numbers):
        raise AmbiguousInputError(
            "one axis of the DataFrame counts from 0, and the other has those numbers in another order; pass "
            "`frame.to_numpy()` to go by position, or sort that axis to go by label"
        )
    return labels


def _without_totals(
    values: NDArray[Any], rows: list[Hashable], columns: list[Hashable]
) -> tuple[NDArray[Any], list[Hashable], list[Hashable]]:
    totals = find_totals(rows, columns, values.__getitem__)
    if totals.doubt:
        raise FracpipeError(f"{totals.doubt}; `fracpipe.Graph(frame, labels=frame.index)` keeps it as a node")
    if totals.notice:
        warn(totals.notice)
    for place in totals.rows:
        values = np.delete(values, place, axis=0)
        del rows[place]
    for place in totals.columns:
        values = np.delete(values, place, axis=1)
        del columns[place]
    return values, rows, columns
