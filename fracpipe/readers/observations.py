"""Reading what was observed on the nodes, at one time or at several."""

import os
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.graph.graph import Graph, rows_of
from fracpipe.graph.labels import times_of_columns
from fracpipe.readers.node_column import HEADINGS_OF_TIMES
from fracpipe.readers.node_values import node_values, numbers_in, times_in
from fracpipe.readers.numbers import to_number
from fracpipe.readers.tables.opening import open_table
from fracpipe.readers.unpacking import open_file


def read_observations(
    path: str | os.PathLike[str], graph: Graph, whole: Graph, given: Sequence[float] = ()
) -> tuple[NDArray[np.float64], list[float]]:
    """A row for each snapshot, with NaN for gaps; and the snapshots' times, from the file or those `given`.

    One column has the nodes, and each column of numbers a snapshot; or, under a header, the time stands in a
    column `t` or `time` and the value in another one. Nodes of `whole` outside `graph` are left out.
    """
    file = open_file(path)
    rows = list(open_table(file).rows())
    # Under any name for the nodes, a row that has just the times is the header.
    if (
        rows
        and len(given) > 1
        and rows[0].cells[0] not in whole
        and set(map(to_number, rows[0].cells[1:])) == set(given)
    ):
        rows[0].cells[0] = "node"
    found = node_values(file, rows, graph, whole, "value")
    clock = found.column_headed(HEADINGS_OF_TIMES)
    columns = [column for column in found.columns if column != clock]
    if clock is None or not columns:
        given = given or [1.0]
        if len(given) != len(columns):
            raise file.error(f"it has {len(columns)} column(s) of values: give `t=` a time for each")
        try:
            times = times_of_columns(list(found.columns.values()), given)
        except FracpipeError as error:
            raise file.error(str(error)) from None
        snapshots = np.zeros(len(found.nodes), dtype=int)
    elif given:
        raise file.error("it has a column with the times, so leave out `t=`")
    else:
        distinct, snapshots = np.unique(times_in(file, found.table, clock), return_inverse=True)
        times = distinct.tolist()
        columns = [found.column_of_values(file, columns, "value")]
    found.refuse_repeats(file, whole, snapshots.tolist())
    observed = np.full((len(times), len(whole)), np.nan)
    for place, column in enumerate(columns):
        observed[snapshots + place, found.nodes] = numbers_in(file, found.table, column, "value")
    return observed if graph is whole else observed[:, rows_of(whole, graph.labels)], times
