"""The norms of the error bounds. A kernel measures a vector in parts, while each is still in the cache."""

import cython
import numpy as np

from fracpipe.linalg.kernels.lanes import (
    absolute,
    block_weights,
    filled,
    larger,
    load,
    load_block,
    plus,
    scaled,
    store,
    times,
)
from fracpipe.linalg.kernels.native import LANES, ConstMatrix, ConstVector, Flag, Index, Lanes, Vector, sqrt


@cython.final
@cython.cclass
class Measure:
    """A norm of `weight` * x, times a `factor`: the 1-norm, the `maximum` norm, or the `euclidean` one.

    The size of a part is its sum, its maximum or its sum of squares. `finish` turns a size into the norm.
    """

    maximum: Flag
    euclidean: Flag
    weighted: Flag
    weight: ConstVector
    factor: float

    def __init__(self, weight: object, maximum: Flag, euclidean: Flag, factor: float) -> None:
        self.maximum = maximum and not euclidean
        self.euclidean = euclidean
        self.weighted = weight is not None
        self.weight = np.empty(0) if weight is None else np.asarray(weight)
        self.factor = factor

    def of_rows(self, vectors: ConstMatrix, norms: Vector) -> None:
        """Put into `norms` that of each row."""
        with cython.nogil:
            for k in range(vectors.shape[0]):
                size = self.size(vectors[k], 0, vectors.shape[1], 1)
                store(norms, k, self.finish(size), 1)

    def of_lanes(self, vectors: ConstVector, norms: Vector) -> None:
        """Put into `norms` those of LANES interleaved vectors."""
        with cython.nogil:
            size = self.size(vectors, 0, len(vectors) // LANES, LANES)
            store(norms, 0, self.finish(size), LANES)

    def of_columns(self, vectors: ConstMatrix, norms: Vector) -> None:
        """Put into `norms`, which comes as zeros, that of each column."""
        count = vectors.shape[1]
        with cython.nogil:
            for i in range(vectors.shape[0]):
                weight = filled(self.weight[i] if self.weighted else 1)
                for k in range(count):
                    size = self._with_entry(load(norms, k, 1), times(weight, filled(vectors[i, k])))
                    store(norms, k, size, 1)
            for k in range(count):
                store(norms, k, self.finish(load(norms, k, 1)), 1)

    @cython.cfunc
    @cython.nogil
    def size(self, x: ConstVector, first: Index, end: Index, lanes: Index) -> Lanes:
        """Of the nodes from `first` to before `end`."""
        if lanes == 1:
            return self._size(x, first, end, 1)
        return self._size(x, first, end, LANES)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def join(self, size: Lanes, other: Lanes) -> Lanes:
        """The size of two parts together."""
        if self.maximum:
            return larger(size, other)
        return plus(size, other)

    @cython.cfunc
    @cython.nogil
    def finish(self, size: Lanes) -> Lanes:
        norm = filled(0)
        for lane in range(LANES):
            norm.at[lane] = sqrt(size.at[lane]) if self.euclidean else size.at[lane]
        return scaled(self.factor, norm)

    @cython.cfunc
    @cython.nogil
    def of_parts(self, sizes: ConstVector, parts: Index, lanes: Index) -> Lanes:
        """The norm, from the sizes of so many parts.

        They are joined in order, whichever thread took which.
        """
        size = filled(0)
        for part in range(parts):
            size = self.join(size, load(sizes, part, lanes))
        return self.finish(size)

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _with_entry(self, size: Lanes, entry: Lanes) -> Lanes:
        if self.euclidean:
            return plus(size, times(entry, entry))
        return self.join(size, absolute(entry))

    @cython.cfunc
    @cython.inline
    @cython.nogil
    def _size(self, x: ConstVector, first: Index, end: Index, lanes: Index) -> Lanes:
        partial = filled(0)
        while first + LANES // lanes <= end:
            block = load_block(x, first, lanes)
            if self.weighted:
                block = times(block, block_weights(self.weight, first, lanes))
            partial = self._with_entry(partial, block)
            first += LANES // lanes
        if lanes == LANES:
            return partial
        size = filled(0)
        for lane in range(LANES):
            size = self.join(size, filled(partial.at[lane]))
        for i in range(first, end):
            size = self._with_entry(size, filled(x[i] * self.weight[i] if self.weighted else x[i]))
        result = filled(0)
        result.at[0] = size.at[0]
        return result
