"""The types and the primitives of the kernels, as Python has them. The build takes native.pxd instead."""

import math
import threading
import time
from fractions import Fraction
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

LANES = 8
"""So many vectors share a pass over the matrix. Their entries at one node fill a cache line."""

Void: TypeAlias = None
Flag = bool
Index = int
Pair = tuple[float, float]
Span = tuple[int, int]
Constant = int
RealConstant = float
# All arrays are contiguous. A kernel only reads those that are marked as constant.
Vector = NDArray[np.float64]
ConstVector = Vector
Matrix = NDArray[np.float64]
ConstMatrix = Matrix
ComplexVector = NDArray[np.complex128]
Nodes = NDArray[np.int32]
ConstNodes = Nodes
NodeTable = NDArray[np.int32]
Indices = NDArray[np.int64]
ConstIndices = Indices

EPSILON = math.ulp(1.0)
INFINITY = math.inf
fabs = np.fabs
ldexp = np.ldexp
log = np.log
sqrt = np.sqrt
fraction_and_exponent = math.frexp

_counting = threading.Lock()


class Lanes:
    """One number for each of LANES vectors. Compiled, it is a struct that lives in registers."""

    def __init__(self) -> None:
        self.at = np.full(LANES, math.nan)


def fma(a: float, b: float, c: float) -> float:
    """a b + c, rounded once."""
    if not math.isfinite(a * b + c):
        return a * b + c
    return float(Fraction(a) * Fraction(b) + Fraction(c))


def sched_yield() -> None:
    """Offer this core to another thread."""
    time.sleep(0)


def compiler_barrier() -> None:
    """It takes no instruction, but the compiler moves no access to memory across it."""


def prefetch_weight(weights: ConstVector, k: Index) -> None:
    """Ask the processor to bring this entry into its cache.

    It reads nothing, so k may lie outside the array.
    """


def prefetch_node(nodes: ConstNodes, k: Index) -> None:
    """As `prefetch_weight`."""


def prefetch_index(indices: ConstIndices, k: Index) -> None:
    """As `prefetch_weight`."""


def read_counter(counters: Indices, k: Index) -> Index:
    """A thread that reads a count also sees all that its writer had stored before."""
    return int(counters[k])


def set_counter(counters: Indices, k: Index, value: Index) -> None:
    counters[k] = value


def increment_counter(counters: Indices, k: Index) -> Index:
    """Add 1 atomically. Returns the count before."""
    with _counting:
        counters[k] += 1
        return int(counters[k] - 1)


def claim_count(counters: Indices, k: Index, expected: Index) -> Flag:
    """Add 1 atomically, unless another thread has changed the count from what is `expected`."""
    with _counting:
        if counters[k] != expected:
            return False
        counters[k] += 1
        return True


def entries_to_cache_line(x: ConstVector) -> int:
    """How many entries of x come before the first that begins a line of the cache."""
    return int(-(x.__array_interface__["data"][0] // 8) % LANES)


def sort_nodes(nodes: Nodes) -> None:
    nodes.sort()


def multiply_blocks(
    m: Index,
    n: Index,
    k: Index,
    a: ConstVector,
    a_stride: Index,
    b: ConstVector,
    keep: float,
    c: Vector,
    c_stride: Index,
) -> None:
    """BLAS's dgemm: C = keep C + A B^T, where A is m by k and B is n by k.

    Each array begins with its matrix, column by column. The columns of B have no gaps between them.
    """

    def places(rows: Index, columns: Index, stride: Index) -> Indices:
        return np.add.outer(np.arange(rows), stride * np.arange(columns))

    product = a[places(m, k, a_stride)] @ b[places(n, k, n)].T
    target = places(m, n, c_stride)
    c[target] = keep * c[target] + product if keep else product
