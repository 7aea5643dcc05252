"""Says so when results miss their tolerance, and refuses those that have no correct digit."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fracpipe.errors import FracpipeError, warn
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.routes.interface import NEAR_ROUNDING, Answer

# A result is often smaller than its start, and a bound may end well below its tolerance. So the first attempt
# takes this fraction of the tolerance, and the second this fraction of what the first has shown to be needed.
_FIRST_FRACTION = 1 / 30
_SECOND_FRACTION = 1 / 16


class Misses:
    """Collects the results of one call that are not within the tolerance, so that it warns only once."""

    def __init__(self, tol: float) -> None:
        self.tol = tol
        self._found: list[tuple[float, int, str]] = []
        """For each note with a miss: the worst relative error, the number of misses, and the reason."""

    def note(
        self,
        error: Array,
        sizes: Array | float,
        stop_reason: str,
        magnitudes: Callable[[], Array | float] | None = None,
    ) -> Array:
        """Returns whether each error is within the tolerance, for starts of these sizes.

        It raises where a miss is as large as the result. `magnitudes` gives the results' norms, if those
        are not the sizes.
        """
        converged = error <= self.tol * sizes
        missed = converged.size - np.count_nonzero(converged)
        if not missed:
            return converged
        relative_errors = (error / sizes)[~converged]
        worst = np.nan_to_num(relative_errors, nan=np.inf, posinf=np.inf).max()
        norms = magnitudes() if magnitudes else sizes
        useless = np.count_nonzero(~converged & has_no_correct_digit(error, norms, sizes))
        if useless:
            results = "a result" if useless == 1 else f"{useless} results"
            raise FracpipeError(
                f"{results} may have no correct digit: {stop_reason}. "
                f"The relative error may be up to {worst:.2g}"
            )
        self._found.append((float(worst), int(missed), stop_reason))
        return converged

    @property
    def any(self) -> bool:
        return bool(self._found)

    def warn(self) -> None:
        """Warn of all misses so far, with the reason for the worst."""
        if not self._found:
            return
        worst, _, stop_reason = max(self._found)
        count = sum(missed for _, missed, _ in self._found)
        results = "1 result" if count == 1 else f"{count} results"
        warn(
            f"{results} did not converge to the tolerance {self.tol:g}: "
            f"{stop_reason}. The relative error may be up to {worst:.2g}"
        )


def has_no_correct_digit(error: Array, magnitudes: Array | float, sizes: Array | float) -> Array:
    """Whether each error is as large as its result, whose norms are the `magnitudes`.

    A result that is 0 up to the rounding of its start still says something. An infinite magnitude passes.
    """
    return ~(error < np.maximum(magnitudes, NEAR_ROUNDING * sizes)) & (magnitudes < np.inf)


def relative_to_result(
    attempt: Callable[[float, Array], Answer], count: int, tol: float, first_fraction: float = _FIRST_FRACTION
) -> Answer:
    """For a tolerance that is relative to the answer's `sizes`, which are not known beforehand.

    An attempt is told by what to multiply its tolerances, and which of the `count` starts to take. Those
    whose results turn out small are taken once more, and each result keeps the better of its two answers.
    """
    answer = attempt(first_fraction, np.arange(count))
    error_ratio = (answer.error / (tol * answer.sizes + TINY)).max(axis=0)
    # A start that asks for the impossible would spoil the others' run, so each decade has its own.
    decades = np.ceil(np.log10(np.maximum(error_ratio, 1)))
    for decade in np.unique(decades[(decades > 0) & (decades < np.inf)]):
        starts = np.flatnonzero(decades == decade)
        fraction = first_fraction * _SECOND_FRACTION / error_ratio[starts].max()
        again = attempt(max(fraction, EPSILON), starts)
        answer = _better_of(answer, again, starts)
    return answer


def _better_of(answer: Answer, again: Answer, starts: Array) -> Answer:
    """The better of two answers, for each case and start. `again` has only these starts."""
    cases, columns = np.nonzero(again.error < answer.error[:, starts])
    sizes = np.array(answer.sizes)
    answer.values[cases, :, starts[columns]] = again.values[cases, :, columns]
    answer.error[cases, starts[columns]] = again.error[cases, columns]
    sizes[cases, starts[columns]] = np.asarray(again.sizes)[cases, columns]
    return replace(again, values=answer.values, error=answer.error, sizes=sizes)
