"""The norm in which errors are bounded. Any norm serves in which exp(-s M) is a contraction."""

import math

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.kernels.bindings import Struct

_SUM, _SQUARES, _MAXIMUM = range(3)  # as in the kernels
# NumPy is slow to sum many narrow rows: more than so many, each with fewer entries than that.
_MANY_ROWS, _NARROW_ROW = 500, 100
_SAFE_LENGTH = 1e140  # Within this factor of 1, no square that matters overflows or underflows.


class Norm:
    """The 1-norm, which suits M = L^T, or the `maximum` norm, which suits M = L.

    With `weight`, it is a 2-norm of weight * x, scaled to be no less than that norm of weight * x.
    """

    def __init__(self, n: int, *, maximum: bool, weight: Array | None = None) -> None:
        self.maximum, self._weight = maximum, weight
        self._per_length = 1.0 if maximum else math.sqrt(n)
        self._kind = _SQUARES if weight is not None else _MAXIMUM if maximum else _SUM
        self.struct = Struct("iD", self._kind, weight)
        self.stretch = self._per_length * (1.0 if weight is None else float(weight.max()))
        """How many times as large as the 2-norm it can be."""

    def __call__(self, x: Array | sp.csc_array) -> Array:
        """Of a vector, or of each column."""
        if self._weight is None:
            return self.unweighted(x)
        rows = x.T * self._weight
        lengths = np.linalg.norm(rows, axis=-1)
        if not np.all((lengths > 1 / _SAFE_LENGTH) & (lengths < _SAFE_LENGTH)):
            largest = abs(rows).max(axis=-1, keepdims=True) + TINY
            lengths = largest[..., 0] * np.linalg.norm(rows / largest, axis=-1)
        return self._per_length * lengths

    def unweighted(self, x: Array | sp.csc_array) -> Array:
        if not self.maximum:
            narrow = isinstance(x, np.ndarray) and len(x) > _MANY_ROWS and 1 < x[0].size < _NARROW_ROW
            return np.einsum("ij->j", abs(x)) if narrow else abs(x).sum(axis=0)
        largest = abs(x).max(axis=0)
        return largest.toarray().ravel() if sp.issparse(largest) else largest

    def reordered(self, order: Array, mass: Array | None) -> Struct:
        """The `struct` for vectors whose entries were multiplied by `mass`, and then put in this order."""
        weight = self._weight if mass is None else (1 if self._weight is None else self._weight) / mass
        return Struct("iD", self._kind, None if weight is None else weight[order])

    def length(self, x: Array) -> float:
        """The 2-norm of a whole block, weighted alike."""
        return float(np.linalg.norm(x if self._weight is None else x * self._weight[:, None]))

    def of_part(self, x: Array, nodes: slice) -> Array:
        """What the kernels measure, for columns that hold only these nodes."""
        if self._weight is None:
            return self.unweighted(x)
        return np.square(x * self._weight[nodes, None]).sum(axis=0)

    def as_measured(self, norms: Array) -> Array:
        """What the kernels measure for whole vectors with these norms."""
        return norms if self._weight is None else np.square(norms / self._per_length)

    def of_parts(self, sizes: Array) -> Array:
        """The norm, from what was measured by part and lane."""
        if self._weight is not None:
            return self._per_length * np.sqrt(sizes.sum(axis=-2))
        if sizes.shape[-2] == 1:
            return sizes[..., 0, :]
        return sizes.max(axis=-2) if self.maximum else sizes.sum(axis=-2)
