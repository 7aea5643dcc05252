"""f(M) from an eigendecomposition, with its error. docs/methods/dense.md has the derivation."""

import numpy as np
import scipy.sparse as sp

from fracpipe.families.family import Family, FractionalFamily
from fracpipe.families.limit import limit_error
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.linalg.modes import Modes


class Response:
    """A family's values on the modes. For each case, f(M) is f(0) I + `right` @ diag(`changes`) @ `left`.

    The error has three parts: that of each eigenpair, that of the start's part which the eigenvectors miss,
    and that of the limit. Their factors depend only on the family, and are worked out here.
    """

    def __init__(self, modes: Modes, family: Family) -> None:
        self._modes = modes
        self.at_zero = family.at_zero()
        self.changes = family(modes.eigenvalues) - self.at_zero[:, None]
        if isinstance(family, FractionalFamily):
            gain = family.gain()
            of_limit = limit_error(family, modes.null, EPSILON, gain)
        else:
            # Only values are known, so these are estimates.
            gain = abs(self.changes).max(axis=1, initial=0)
            of_limit = abs(self.at_zero) * EPSILON
        self._gain = gain[:, None]
        self._of_limit = of_limit[:, None]
        self._by_mode = family.sensitivity(modes.eigenvalues) * modes.residual
        # A change is a difference, so it carries the rounding of f(0).
        self._by_mode += 2 * EPSILON * abs(self.at_zero)[:, None] * modes.sizes

    def values(self, weights: Array, starts: Array | sp.csc_array) -> Array:
        """By case, node and start. `weights` is `left` @ `starts`."""
        values = _combined(self._modes.right, self.changes, weights)
        if isinstance(starts, np.ndarray):
            values += self.at_zero[:, None, None] * starts
        else:
            entries = starts.tocoo()
            values[:, entries.row, entries.col] += self.at_zero[:, None] * entries.data
        return values

    def error(self, weights: Array, starts: Array | sp.csc_array) -> Array:
        """By case and start."""
        moduli = abs(starts)
        of_modes = self._by_mode @ abs(weights)
        of_missed_part = self._gain * (self._modes.mismatch @ moduli)
        of_limit = self._of_limit * self._modes.null.laplacian.norm(moduli)
        return of_modes + of_missed_part + of_limit


def _combined(right: Array, changes: Array, weights: Array) -> Array:
    """right @ diag(changes) @ weights, for each case."""
    if weights.shape[1] == 1:
        # With one start, one product serves all cases.
        by_case = (changes * weights.T) @ right.T
        return np.ascontiguousarray(by_case.real)[..., None]
    values = np.empty((len(changes), len(right), weights.shape[1]))
    if np.iscomplexobj(right):
        # With real and imaginary parts side by side, the real part of the result takes one real product.
        right = np.ascontiguousarray(right.conj()).view(np.float64)
    weights = np.ascontiguousarray(weights.T)
    for case, change in zip(values, changes, strict=True):
        np.matmul(right, (weights * change).view(np.float64).T, out=case)
    return values
