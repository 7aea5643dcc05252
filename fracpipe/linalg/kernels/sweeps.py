"""What an iteration needs before its first sweep: an order of the nodes, and the matrix split to match."""

import cython
import numpy as np

from fracpipe.linalg.kernels.native import ConstIndices, ConstNodes, Flag, Index, Indices, Nodes, Vector
from fracpipe.linalg.kernels.rows import NO_NODE, Rows


def count_earlier(rows: Rows, rank: ConstNodes, earlier: Nodes) -> None:
    """Put into `earlier`, for each node, how many of those in its row have a lower rank."""
    with cython.nogil:
        for i in range(rows.n):
            count: Index = 0
            for p in range(rows.start[i], rows.start[i + 1]):
                count += rank[rows.column[p]] < rank[i]
            earlier[i] = count


def assign_slices(
    inflow: Rows,
    outflow: Rows,
    strong: ConstNodes,
    order: ConstNodes,
    member: ConstNodes,
    work: ConstIndices,
    members: Index,
    quota: Index,
    slice_of: Nodes,
    load_of: Indices,
) -> None:
    """Put into `slice_of` a slice for each node in `order`.

    A stage has one slice of each of a crew's `members`. A node goes into the first slice of its `member` that
    has less than the `quota` of `work`, unless an edge would then join two slices of a stage. It never
    precedes a `strong` component upstream, unless that array is empty. `load_of` comes as a zero for each
    slice. Its last stage takes, in one slice, the nodes that find no place.
    """
    last_stage = len(load_of) - members
    # Here a stage goes by the number of its first slice.
    open_stage: Indices = np.zeros(members, np.int64)
    directed: Flag = outflow is not inflow
    with cython.nogil:
        slice_of[:] = NO_NODE
        for k in range(len(order)):
            i = order[k]
            own = member[i]
            while open_stage[own] < last_stage and load_of[open_stage[own] + own] >= quota:
                open_stage[own] += members
            stage = open_stage[own]
            if len(strong):
                for p in range(inflow.start[i], inflow.start[i + 1]):
                    j = inflow.column[p]
                    if slice_of[j] >= stage + members and strong[j] != strong[i]:
                        stage = slice_of[j] // members * members
            while stage < last_stage and (
                _meets_another_slice(inflow, i, slice_of, stage, members, own)
                or (directed and _meets_another_slice(outflow, i, slice_of, stage, members, own))
            ):
                stage += members
            slice_of[i] = min(stage + own, last_stage)
            load_of[slice_of[i]] += work[i]


@cython.cfunc
@cython.inline
@cython.nogil
def _meets_another_slice(
    rows: Rows, i: Index, slice_of: ConstNodes, stage: Index, members: Index, own: Index
) -> Flag:
    for p in range(rows.start[i], rows.start[i + 1]):
        other = slice_of[rows.column[p]] - stage
        if 0 <= other < members and other != own:
            return True
    return False


@cython.final
@cython.cclass
class _Triangle:
    """Rows that are being written.

    Pages that are never written cost nothing, so there is room for all entries.
    """

    start: Indices
    column: Nodes
    weight: Vector

    def __init__(self, whole: Rows) -> None:
        room = whole.start[whole.n] + 1
        self.start = np.zeros(whole.n + 1, np.int64)
        self.column = np.empty(room, np.int32)
        self.weight = np.empty(room)

    def finished(self) -> Rows:
        entries = self.start[len(self.start) - 1]
        return Rows(self.start, self.column[:entries], self.weight[:entries])


def split_rows(rows: Rows, order: ConstNodes, position: ConstNodes) -> tuple[Rows, Rows]:
    """The strict lower and upper triangles, with the nodes in this `order`, whose inverse is `position`."""
    below = _Triangle(rows)
    above = _Triangle(rows)
    in_below: Index = 0
    in_above: Index = 0
    with cython.nogil:
        for i in range(rows.n):
            rows.look_ahead_in(order, i, rows.n, True)
            for p in range(rows.start[order[i]], rows.start[order[i] + 1]):
                # Writing to both triangles is quicker than a branch that cannot be predicted.
                j = position[rows.column[p]]
                below.column[in_below] = above.column[in_above] = j
                below.weight[in_below] = above.weight[in_above] = rows.weight[p]
                in_below += j < i
                in_above += j > i
            below.start[i + 1] = in_below
            above.start[i + 1] = in_above
    return below.finished(), above.finished()
