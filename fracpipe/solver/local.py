"""Columns of f(L^T) that stay near their nodes, as at alpha = 1 and a short time on roads or meshes.

A route costs each start a pass over the whole graph, and so all columns cost n^2. Here a column costs only as
much as its neighbourhood. docs/methods/uniformization.md has the bound.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.local import LocalWalk
from fracpipe.linalg.kernels.rows import Rows
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import count
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task, parts
from fracpipe.series import uniformization

DESCRIPTION = "uniformization near each start"

# A column first gets room for so many nodes. If that is too little, it starts again with twice as much.
_FIRST_ROOM = 64
# An edge that is followed costs about so many nanoseconds, as `python -m benchmarks.survey` shows on roads.
_COST_OF_AN_EDGE = 3
# A neighbourhood with more than this fraction of all nodes is no cheaper than a route's passes in lanes.
_LARGEST_FRACTION = 1 / 8
# So many columns try each room for all the others, which wait unless most of those fit.
_SCOUTS = 16
_FRACTION_THAT_MUST_FIT = 3 / 4
# The tables of a thread hold so many values at once, which is some 2 ms of work.
_VALUES_AT_ONCE = 2**16


class LocalColumns(NamedTuple):
    """Some of the columns that were asked for, each within the tolerance."""

    which: Array
    """Their places among those."""
    nodes: Array
    """By column: its nodes, its own first. A row may end in further entries, whose value is 0."""
    values: Array
    """By case, column and node."""
    error: Array
    """By case and column."""
    steps: int


def local_columns(engine: Engine, task: Task, rows: Array) -> Iterator[LocalColumns]:
    """Those columns at the `rows` that are cheaper to find locally than by a route. There may be none."""
    laplacian = engine.laplacian
    most_room = _LARGEST_FRACTION * laplacian.n
    if most_room < 2 * _FIRST_ROOM or not laplacian.entries:
        return
    assert isinstance(task.family, FractionalFamily)
    family = task.family.scaled(laplacian.scale)
    powers = uniformization.length(family, laplacian.radius, task.tolerance)
    if powers * uniformization.ROUNDING_PER_PRODUCT > task.tolerance.min():
        return
    # The neighbourhood grows with the powers, and is about half as large on average as in the end.
    cost_of_a_node = _COST_OF_AN_EDGE * powers / 2 * (laplacian.entries / laplacian.n + len(family))
    most_room = min(most_room, engine.estimated_cost(task) / task.count / cost_of_a_node)
    if most_room < _FIRST_ROOM:
        return
    spreading = _Spreading(engine, family, task.tolerance, rows)
    is_waiting = np.ones(len(rows), dtype=bool)
    room = _FIRST_ROOM
    while room <= most_room and is_waiting.any():
        for columns in spreading.with_room(room, np.flatnonzero(is_waiting)):
            is_waiting[columns.which] = False
            if len(columns.which):
                yield columns
        room *= 2


class _Spreading:
    """The series of a family of functions of M, ready to be summed from any of the `rows`."""

    def __init__(self, engine: Engine, family: FractionalFamily, tolerance: Array, rows: Array) -> None:
        laplacian = engine.laplacian
        self._threads = engine.workspace.threads
        self._rows = rows.astype(np.int32)
        self._tolerance = tolerance
        self._root = laplacian.root
        # The symmetric Laplacian's columns are the walk's, scaled on both sides. So are their errors.
        self._aim = tolerance if self._root is None else tolerance * self._root.min() / self._root.max()
        self._weights, self._error = uniformization.weights(family, laplacian.radius, self._aim)
        self._error += result_rounding(laplacian.n)
        # Mass that is dropped before a power is missing from that one and from all later ones.
        self._tails = self._weights[::-1].cumsum(axis=0)[::-1]
        outflow = laplacian.outflow
        start = outflow.indptr.astype(np.int64)
        self._jumps = Rows(start, outflow.indices.astype(np.int32), outflow.data / laplacian.radius)
        self._longest_row = int(np.diff(start).max())
        self._entries = laplacian.entries
        self._staying = 1 - laplacian.degree / laplacian.radius

    def with_room(self, room: int, waiting: Array) -> Iterator[LocalColumns]:
        """Those of the waiting columns that fit, unless the scouts show that few would."""
        is_scout = np.arange(len(waiting)) % math.ceil(len(waiting) / _SCOUTS) == 0
        scouts = self._columns(room, waiting[is_scout])
        yield scouts
        if len(scouts.which) < _FRACTION_THAT_MUST_FIT * np.count_nonzero(is_scout):
            return
        others = waiting[~is_scout]
        width = max(_VALUES_AT_ONCE // (room * len(self._tolerance)), 1)
        chunks = [others[part] for part in parts(len(others), width)]
        for batch in parts(len(chunks), self._threads):
            yield from side_by_side(partial(self._columns, room), chunks[batch], self._threads)

    def _columns(self, room: int, which: Array) -> LocalColumns:
        powers, cases = self._weights.shape
        sources = self._rows[which]
        # About one flow is dropped for each node, and most are far below the limit. A column that loses too
        # much all the same is tried again with more room, and so with a lower limit.
        least = (self._aim / self._tails).min(axis=1) / room
        nodes = np.zeros((len(which), room), dtype=np.int32)
        sums = np.zeros((len(which), cases * room))
        dropped = np.zeros((len(which), powers))
        most_edges = min(room * self._longest_row, self._entries)
        walk = LocalWalk(self._jumps, self._staying, self._weights, least, room, most_edges)
        count(scanned=walk.spread(sources, nodes, sums, dropped))
        values = sums.reshape(len(which), cases, room).swapaxes(0, 1)
        error = (self._error + dropped @ self._tails).T
        if self._root is not None:
            values *= self._root[sources, None] / self._root[nodes]
            error *= self._root[sources] / self._root.min()
        fits = (error <= self._tolerance[:, None]).all(axis=0) & (dropped[:, 0] == 0)
        if fits.all():
            return LocalColumns(which, nodes, values, error, powers)
        return LocalColumns(which[fits], nodes[fits], values[:, fits], error[:, fits], powers)
