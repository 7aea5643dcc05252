"""Says so when results miss their tolerance."""

from collections.abc import Callable

import numpy as np

from fracpipe.errors import warn
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.routes.interface import Answer

# A result is often smaller than its start, and a bound may end well below its goal. So the first attempt
# takes this share of the tolerance, and the second this share of what the first has shown to be needed.
_FIRST_SHARE, _SECOND_SHARE = 1 / 30, 1 / 16


class Misses:
    """The results of one call that are not within the tolerance."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self._found: list[tuple[float, int, str]] = []

    def note(self, error: Array, sizes: Array | float, stop_reason: str) -> Array:
        """Returns whether each error is within the tolerance, for starts of these sizes."""
        converged = error <= self.tol * sizes
        if missed := converged.size - np.count_nonzero(converged):
            worst = np.nan_to_num((error / sizes)[~converged], nan=np.inf, posinf=np.inf).max()
            self._found.append((float(worst), int(missed), stop_reason))
        return converged

    @property
    def any(self) -> bool:
        return bool(self._found)

    def warn(self) -> None:
        if not self._found:
            return
        worst, _, stop_reason = max(self._found)
        count = sum(missed for _, missed, _ in self._found)
        results = "1 result" if count == 1 else f"{count} results"
        warn(
            f"{results} did not converge to the tolerance {self.tol:g}: "
            f"{stop_reason}. The relative error may be up to {worst:.2g}"
        )


def relative_to_result(attempt: Callable[[float], Answer], tol: float) -> Answer:
    """For a tolerance that is relative to the answer's `sizes`, which are not known beforehand.

    An attempt is told by what share to multiply its goals. One that finds a small result is made once more.
    """
    answer = attempt(_FIRST_SHARE)
    excess = float((answer.error / (tol * answer.sizes + TINY)).max())
    if not 1 < excess < np.inf:
        return answer
    again = attempt(max(_FIRST_SHARE * _SECOND_SHARE / excess, EPSILON))
    return min(again, answer, key=lambda one: float((one.error / (one.sizes + TINY)).max()))
