"""Decides, for one Krylov approximation, when to check the error, how well to solve, and when to stop."""

import math
from typing import NamedTuple

import numpy as np

from fracpipe.families.family import Family
from fracpipe.krylov.approximation import Approximation, Assessment
from fracpipe.linalg.arrays import HUGE, Array
from fracpipe.linalg.stopping import Stop

# The logarithm of the error falls by about this much in a step, by the paper's (4.3) for lambda_n / lambda_2
# near 1e5. Later the rate is measured over about the last dozen steps, down to the slowest that is believed.
_USUAL_RATE = 0.7
_STEPS_FOR_A_RATE = 12
_SLOWEST_RATE = 0.05
# The error of so few steps, or its change over so few, says little.
_FEW_STEPS = 4
# A check takes as long as a few steps. So they are up to 10 steps apart, or a fifth of the dimension.
_STEPS_BETWEEN_CHECKS = 10
_FRACTION_BETWEEN_CHECKS = 0.2
# A solve needs only as many digits as the result still lacks, with this margin.
_SOLVE_MARGIN = 3e-3
_LOOSEST_SOLVE = 1e-2
# One certified bound may raise the later estimates by this factor at most.
_LARGEST_CORRECTION = 100
# The error is at its floor if rounding takes nearly all that is allowed, and the error is near that rounding.
_NEARLY_ALL = 0.85
_NEAR_THE_FLOOR = 4
# A small error has stalled if it hardly fell over the last 24 steps, or the last 40% of them if that is more.
_SMALL = 1e-3
_LEAST_FALL = 1.5
_STEPS_OF_A_STALL = 24
_FRACTION_OF_A_STALL = 0.4


class _Check(NamedTuple):
    """The dimension at a check, and how many times too large the error was."""

    dimension: int
    error_ratio: float


class ConvergenceMonitor:
    """`best` is the result so far, and `latest` that of the last check."""

    best: Assessment
    latest: Assessment

    def __init__(
        self, approximation: Approximation, family: Family, allowed: Array, *, max_steps: int
    ) -> None:
        self._approximation = approximation
        self._arnoldi = approximation.arnoldi
        self._family = family
        self._allowed = allowed
        self._max_steps = max_steps
        self._correction = 1.0
        """How many times as large as their estimates the certified bounds have been."""
        self._rate = _USUAL_RATE
        self._checks: list[_Check] = []

    def check(self) -> Stop | None:
        """If it is time to stop, why a result would then miss what is allowed."""
        seen = self._approximation.estimate(self._family)
        error_ratio = self._error_ratio(seen) * self._correction
        if self._is_worth_certifying(error_ratio):
            seen = self._approximation.certify(self._family, seen)
            true_ratio = self._error_ratio(seen)
            if true_ratio <= 1:
                self.best = seen
                return Stop.ROUNDING
            underestimate = true_ratio / max(error_ratio, 1 / _LARGEST_CORRECTION)
            self._correction *= min(underestimate, _LARGEST_CORRECTION)
            error_ratio = true_ratio
        self._record(seen, error_ratio)
        stop = self._reason_to_stop()
        if stop:
            self.best = self._approximation.certify(self._family, self.best)
        return stop

    def demand(self) -> Array:
        """Summed over the cases, each in units of what it is allowed."""
        bound = self.latest.bound
        is_open = bound.total * self._correction > self._allowed / 2
        return is_open / self._allowed @ bound.demand

    def error_ratio_by_now(self) -> float:
        """How many times too large the error is: a cautious guess, between two checks."""
        last = self._checks[-1]
        steps_since = self._arnoldi.dimension - last.dimension
        rate = min(self._rate, _USUAL_RATE)
        return last.error_ratio * math.exp(-rate * steps_since * _USUAL_RATE)

    def solve_tolerance(self) -> float:
        return min(_SOLVE_MARGIN / self.error_ratio_by_now(), _LOOSEST_SOLVE)

    def steps_to_next_check(self) -> int:
        k, error_ratio = self._checks[-1]
        to_converge = math.ceil(math.log(max(error_ratio, 1)) / self._rate + 0.5)
        at_first = min(k + _STEPS_BETWEEN_CHECKS // 2, _STEPS_BETWEEN_CHECKS)
        apart = max(at_first, int(_FRACTION_BETWEEN_CHECKS * k))
        return min(to_converge, apart, self._max_steps - k)

    def _error_ratio(self, seen: Assessment) -> float:
        largest = (seen.bound.total / self._allowed).max()
        return float(np.clip(largest, 0, HUGE**0.5))

    def _is_worth_certifying(self, estimated_ratio: float) -> bool:
        if estimated_ratio <= 1 or self._arnoldi.invariant:
            return True
        # An estimate rests on eigenvalues that are not yet refined, which may be all that keeps it up.
        is_late = self._arnoldi.dimension >= _STEPS_OF_A_STALL
        return is_late and estimated_ratio > self._checks[-1].error_ratio / 2

    def _record(self, seen: Assessment, error_ratio: float) -> None:
        k = self._arnoldi.dimension
        self.latest = seen
        if all(error_ratio <= check.error_ratio for check in self._checks):
            self.best = seen
        earlier = [check for check in self._checks if _FEW_STEPS <= check.dimension <= k - _FEW_STEPS]
        if earlier:
            then = min(earlier, key=lambda check: abs(k - check.dimension - _STEPS_FOR_A_RATE))
            rate = math.log(then.error_ratio / error_ratio) / (k - then.dimension)
            self._rate = max(rate, _SLOWEST_RATE)
        self._checks.append(_Check(k, error_ratio))

    def _reason_to_stop(self) -> Stop | None:
        if self._arnoldi.invariant or self._is_at_floor():
            return Stop.ROUNDING
        if self._arnoldi.dimension >= self._max_steps:
            return Stop.STEP_LIMIT
        if self._has_stalled():
            return Stop.STALLED
        return None

    def _is_at_floor(self) -> bool:
        """Whether rounding alone keeps every open case from its tolerance."""
        error = self.latest.bound.total
        floor = self.latest.bound.rounding
        is_open = error * self._correction > self._allowed
        if not (is_open.any() and np.isfinite(error).all()):
            return False
        at_floor = (floor > _NEARLY_ALL * self._allowed) & (error < _NEAR_THE_FLOOR * floor)
        # The floor moves with the basis, so it is believed only once further steps have gained nothing.
        k, error_ratio = self._checks[-1]
        earlier = (check for check in self._checks if check.dimension <= k - _FEW_STEPS)
        gained_nothing = any(check.error_ratio < 2 * error_ratio for check in earlier)
        return gained_nothing and bool(at_floor[is_open].all())

    def _has_stalled(self) -> bool:
        """A large error can stand for long while a front crosses the graph. A small one should fall."""
        k = self._arnoldi.dimension
        middle = k - max(_STEPS_OF_A_STALL, _FRACTION_OF_A_STALL * k)
        before = [check.error_ratio for check in self._checks if check.dimension <= middle]
        since = [check.error_ratio for check in self._checks if check.dimension > middle]
        small = _SMALL * self._approximation.size + self._allowed
        if not before or not (self.best.bound.total <= small).all():
            return False
        return min(since) > min(before) / _LEAST_FALL
