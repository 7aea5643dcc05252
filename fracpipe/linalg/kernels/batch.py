"""When a batch of steps of a Newton series ends.

The rules hold for single rounds and for whole batches alike.
"""

import cython

from fracpipe.linalg.kernels.native import ConstMatrix, ConstVector, Flag, Index, Matrix


@cython.final
@cython.cclass
class Batch:
    """The limits of a batch, by step and start, and what its solves have shown so far.

    An error of 1 in a solve takes so many `shares` of what is allowed, and each solve may take one. Once the
    norm of v is down to `enough`, the remainder is as small as it must be.

    `overlaps` comes as zeros. For one solve y = (M + shift)^-1 v of each round, its row gets v . v, shift y .
    shift y and shift y . v, summed over the starts. They show where the modes of v lie.
    """

    shares: ConstMatrix
    enough: ConstMatrix
    most_growth: float
    overlaps: Matrix

    def __init__(
        self, shares: ConstMatrix, enough: ConstMatrix, most_growth: float, overlaps: Matrix
    ) -> None:
        self.shares = shares
        self.enough = enough
        self.most_growth = most_growth
        self.overlaps = overlaps

    @cython.ccall
    @cython.nogil
    def must_refine(self, step: Index, rounding: float, norms: ConstVector) -> Flag:
        """Whether a solve with this relative error is too inexact for the step, where v has these norms."""
        for start in range(self.shares.shape[1]):
            if rounding * norms[start] * self.shares[step, start] > 1:
                return True
        return False

    @cython.ccall
    @cython.nogil
    def ends_after(self, step: Index, norms: ConstVector) -> Flag:
        """Whether v, with these norms, is small enough, or has grown so much that the plan must be wrong."""
        if self._squared_growth(step) > self.most_growth * self.most_growth:
            return True
        for start in range(self.enough.shape[1]):
            if norms[start] > self.enough[step, start]:
                return False
        return True

    @cython.cfunc
    @cython.nogil
    def _squared_growth(self, step: Index) -> float:
        """Of the 2-norm of v, from the batch's first solve to its latest."""
        first = 0.0
        latest = 0.0
        for earlier in range(step + 1):
            if self.overlaps[earlier, 0] > 0:
                latest = self.overlaps[earlier, 0]
                if first == 0:
                    first = latest
        return latest / first if first > 0 else 1.0
