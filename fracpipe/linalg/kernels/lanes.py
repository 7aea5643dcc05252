"""Arithmetic on the entries that several vectors have at one node.

A kernel takes one vector or LANES of them, interleaved: entry i of a vector is `x[i * lanes + lane]`. It is
written once, as an inlined function of `lanes`, and is called with a literal 1 or LANES. The compiler then
drops the unused lanes from the first version, and turns the second into vector instructions.
"""

import cython

from fracpipe.linalg.kernels.native import (
    LANES,
    ConstVector,
    Flag,
    Index,
    Lanes,
    Vector,
    Void,
    compiler_barrier,
    fabs,
)


def require_lanes(entries: Index, n: Index, lanes: Index) -> None:
    """The compiled kernels check no index, so they refuse vectors of the wrong shape beforehand."""
    if lanes not in (1, LANES) or entries != n * lanes:
        raise ValueError(
            f"a kernel takes 1 or {LANES} vectors of {n} entries, not {entries} entries in {lanes}"
        )


@cython.cfunc
@cython.inline
@cython.nogil
def filled(value: float) -> Lanes:
    result = cython.declare(Lanes) if cython.compiled else Lanes()
    for lane in range(LANES):
        result.at[lane] = value
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def load(x: ConstVector, i: Index, lanes: Index) -> Lanes:
    """The entries at node i. Lanes that are not in use get 0."""
    result = filled(0)
    for lane in range(lanes):
        result.at[lane] = x[i * lanes + lane]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def store(x: Vector, i: Index, value: Lanes, lanes: Index) -> Void:
    for lane in range(lanes):
        x[i * lanes + lane] = value.at[lane]


@cython.cfunc
@cython.inline
@cython.nogil
def node_by_node(lanes: Index) -> Void:
    """For a loop over consecutive nodes.

    The compiler would vectorize it across them, and so tear the lanes apart.
    """
    if lanes == LANES:
        compiler_barrier()


@cython.cfunc
@cython.inline
@cython.nogil
def plus(a: Lanes, b: Lanes) -> Lanes:
    result = filled(0)
    for lane in range(LANES):
        result.at[lane] = a.at[lane] + b.at[lane]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def times(a: Lanes, b: Lanes) -> Lanes:
    result = filled(0)
    for lane in range(LANES):
        result.at[lane] = a.at[lane] * b.at[lane]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def plus_product(a: Lanes, b: Lanes, c: Lanes) -> Lanes:
    """a + b c"""
    result = filled(0)
    for lane in range(LANES):
        result.at[lane] = a.at[lane] + b.at[lane] * c.at[lane]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def scaled(factor: float, a: Lanes) -> Lanes:
    return times(filled(factor), a)


@cython.cfunc
@cython.inline
@cython.nogil
def plus_scaled(a: Lanes, factor: float, b: Lanes) -> Lanes:
    """a + factor b"""
    return plus_product(a, filled(factor), b)


@cython.cfunc
@cython.inline
@cython.nogil
def absolute(a: Lanes) -> Lanes:
    result = filled(0)
    for lane in range(LANES):
        result.at[lane] = fabs(a.at[lane])
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def larger(a: Lanes, b: Lanes) -> Lanes:
    """As NumPy's `maximum`, which keeps a NaN."""
    result = filled(0)
    for lane in range(LANES):
        takes_b: Flag = (b.at[lane] > a.at[lane]) | (b.at[lane] != b.at[lane])
        result.at[lane] = b.at[lane] if takes_b else a.at[lane]
    return result


@cython.cfunc
@cython.nogil
def ratio(a: Lanes, b: Lanes) -> Lanes:
    """a / b, or 0 where b is 0, as in a lane that has converged exactly or is not in use."""
    result = filled(0)
    for lane in range(LANES):
        if b.at[lane] != 0:
            result.at[lane] = a.at[lane] / b.at[lane]
    return result


@cython.cfunc
@cython.nogil
def any_above(a: Lanes, b: Lanes) -> Flag:
    for lane in range(LANES):
        if a.at[lane] > b.at[lane]:
            return True
    return False


# A sum over the nodes of a single vector would wait for one long chain of additions. So it goes by blocks of
# LANES nodes, with a partial sum in each lane. For LANES vectors, a block is one node.


@cython.cfunc
@cython.inline
@cython.nogil
def load_block(x: ConstVector, i: Index, lanes: Index) -> Lanes:
    """The entries of the block that begins at node i."""
    result = filled(0)
    for lane in range(LANES):
        result.at[lane] = x[i * lanes + lane]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def block_weights(weight: ConstVector, i: Index, lanes: Index) -> Lanes:
    """For each entry of that block, the weight of its node."""
    if lanes == 1:
        return load_block(weight, i, 1)
    return filled(weight[i])


@cython.cfunc
@cython.inline
@cython.nogil
def sum_of_block(partial: Lanes, lanes: Index) -> Lanes:
    """Each vector's sum, from the partial sums."""
    if lanes == LANES:
        return partial
    result = filled(0)
    for lane in range(LANES // 2):
        result.at[0] += partial.at[lane] + partial.at[lane + LANES // 2]
    return result


@cython.cfunc
@cython.inline
@cython.nogil
def dot(x: ConstVector, y: ConstVector, first: Index, end: Index, lanes: Index) -> Lanes:
    """The inner products over the nodes from `first` to before `end`."""
    partial = filled(0)
    while first + LANES // lanes <= end:
        partial = plus_product(partial, load_block(x, first, lanes), load_block(y, first, lanes))
        first += LANES // lanes
    total = sum_of_block(partial, lanes)
    for i in range(first, end):
        total = plus_product(total, load(x, i, lanes), load(y, i, lanes))
    return total


@cython.cfunc
@cython.inline
@cython.nogil
def weighted_square(x: ConstVector, weight: ConstVector, first: Index, end: Index, lanes: Index) -> Lanes:
    """The sum of weight[i] x[i]^2 over those nodes."""
    partial = filled(0)
    while first + LANES // lanes <= end:
        block = load_block(x, first, lanes)
        partial = plus_product(partial, times(block, block), block_weights(weight, first, lanes))
        first += LANES // lanes
    total = sum_of_block(partial, lanes)
    for i in range(first, end):
        entry = load(x, i, lanes)
        total = plus_scaled(total, weight[i], times(entry, entry))
    return total


@cython.cfunc
@cython.inline
@cython.nogil
def add_multiple(y: Vector, factor: Lanes, x: ConstVector, first: Index, end: Index, lanes: Index) -> Void:
    """y += factor x at those nodes, with a factor for each vector."""
    for i in range(first, end):
        node_by_node(lanes)
        store(y, i, plus_product(load(y, i, lanes), factor, load(x, i, lanes)), lanes)
