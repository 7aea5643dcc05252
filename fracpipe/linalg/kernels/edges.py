"""Products of two vectors on the edges alone, as the derivative by a weight needs them."""

import cython

from fracpipe.linalg.kernels.lanes import (
    absolute,
    filled,
    larger,
    load,
    plus_scaled,
    require_lanes,
    store,
    sum_of_block,
    times,
)
from fracpipe.linalg.kernels.native import LANES, ConstMatrix, ConstVector, Index, Matrix, Vector, Void
from fracpipe.linalg.kernels.rows import Rows


def add_edge_products(
    edges: Rows, x: ConstMatrix, y: ConstMatrix, weight: ConstVector, sums: Vector, steepest: Matrix
) -> None:
    """To the sum of each edge from i to j, add weight x[i] (y[i] - y[j]) for every row of x and y, and lane.

    `steepest` gets the largest |y[i] - y[j]|, by row and lane.
    """
    lanes: Index = len(weight)
    require_lanes(x.shape[1], edges.n, lanes)
    require_lanes(y.shape[1], edges.n, lanes)
    with cython.nogil:
        for k in range(y.shape[0]):
            if lanes == 1:
                _add_edge_products(edges, x[k], y[k], weight, sums, steepest[k], 1)
            else:
                _add_edge_products(edges, x[k], y[k], weight, sums, steepest[k], LANES)


@cython.cfunc
@cython.inline
@cython.nogil
def _add_edge_products(
    edges: Rows,
    x: ConstVector,
    y: ConstVector,
    weight: ConstVector,
    sums: Vector,
    steepest: Vector,
    lanes: Index,
) -> Void:
    largest = filled(0)
    for i in range(edges.n):
        at_source = times(load(weight, 0, lanes), load(x, i, lanes))
        level = load(y, i, lanes)
        for p in range(edges.start[i], edges.start[i + 1]):
            drop = plus_scaled(level, -1, load(y, edges.column[p], lanes))
            largest = larger(largest, absolute(drop))
            products = times(at_source, drop)
            sums[p] += products.at[0] if lanes == 1 else sum_of_block(products, 1).at[0]
    store(steepest, 0, largest, lanes)
