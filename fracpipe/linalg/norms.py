"""The norm in which errors are bounded. Any norm serves in which exp(-s M) is a contraction."""

import math

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg

from fracpipe.linalg.arrays import LANES, TINY, Array
from fracpipe.linalg.kernels.norms import Measure

_SAFE_LENGTH = 1e140  # Within this factor of 1, no square that matters overflows or underflows.


class Norm:
    """The 1-norm, which suits M = L^T, or the `maximum` norm, which suits M = L.

    With `weight`, it is a 2-norm of weight * x, scaled to be no less than that norm of weight * x.
    Its `measure` computes it, here and inside the kernels.
    """

    def __init__(self, n: int, *, maximum: bool, weight: Array | None = None) -> None:
        self.maximum = maximum
        self._weight = weight
        self._unweighted = Measure(None, maximum, False, 1.0)
        self._per_length = 1.0 if maximum else math.sqrt(n)
        self.measure = self._unweighted
        self.stretch = self._per_length
        """How many times as large as the 2-norm it can be."""
        if weight is not None:
            self.measure = Measure(weight, maximum, True, self._per_length)
            self.stretch *= float(weight.max())

    def __call__(self, x: Array | sp.csc_array) -> Array:
        """Of a vector, or of each column."""
        if self._weight is None:
            return self.unweighted(x)
        if not isinstance(x, np.ndarray):
            x = x.toarray()
        norms = _of_columns(self.measure, x)
        if np.all((norms > 1 / _SAFE_LENGTH) & (norms < _SAFE_LENGTH)):
            return norms
        largest = abs(x.T * self._weight).max(axis=-1) + TINY
        return largest * _of_columns(self.measure, x / largest)

    def unweighted(self, x: Array | sp.csc_array) -> Array:
        """The 1-norm or the maximum norm, of a vector or of each column."""
        if sp.issparse(x):
            return scipy.sparse.linalg.norm(x, math.inf if self.maximum else 1, axis=0)
        return _of_columns(self._unweighted, x)

    def reordered(self, order: Array, mass: Array | None) -> Measure:
        """The `measure` for vectors whose entries were multiplied by `mass`, and then put in this order."""
        if self._weight is None:
            weight = None if mass is None else 1 / mass[order]
            return Measure(weight, self.maximum, False, 1.0)
        weight = self._weight if mass is None else self._weight / mass
        return Measure(weight[order], self.maximum, True, self._per_length)

    def of_part(self, x: Array, nodes: slice) -> Array:
        """Of columns that hold only these nodes, as if they were 0 elsewhere."""
        if self._weight is None:
            return self.unweighted(x)
        return _of_columns(Measure(self._weight[nodes], self.maximum, True, self._per_length), x)

    def of_parts(self, norms: Array) -> Array:
        """Of whole columns, from a row with the norms of each part."""
        return _of_columns(Measure(None, self.maximum, self._weight is not None, 1.0), norms)

    def length(self, x: Array) -> float:
        """The 2-norm of a whole block, weighted alike."""
        if self._weight is not None:
            x = x * self._weight[:, None]
        return float(np.linalg.norm(x))


def _of_columns(measure: Measure, x: Array) -> Array:
    if x.dtype != np.float64:
        x = abs(x).astype(np.float64, copy=False)
    block = x.reshape(len(x), math.prod(x.shape[1:]))
    norms = np.zeros(block.shape[1])
    if block.flags.f_contiguous:
        measure.of_rows(block.T, norms)
    elif block.shape[1] == LANES:
        measure.of_lanes(block.ravel(), norms)
    else:
        measure.of_columns(np.ascontiguousarray(block), norms)
    return norms.reshape(x.shape[1:])[()]
