"""Decides, for one Krylov approximation, when to check the error, how well to solve, and when to stop."""

import math

import numpy as np

from fracpipe.families.family import Family
from fracpipe.krylov.approximation import Approximation, Assessment
from fracpipe.linalg.arrays import HUGE, Array
from fracpipe.linalg.stopping import Stop

# The logarithm of the error falls by about this much in a step, by the paper's (4.3) for lambda_n / lambda_2
# near 1e5. Later the rate is measured over the last dozen steps, and taken to be no less than the second.
_USUAL_RATE, _SLOWEST_RATE, _STEPS_FOR_A_RATE = 0.7, 0.05, 12
# The error of so few steps, or its change over so few, says little.
_FEW_STEPS = 4
# A check takes as long as a few steps, so they are up to so many steps or this fraction of the dimension
# apart.
_STEPS_BETWEEN_CHECKS, _FRACTION_BETWEEN_CHECKS = 10, 0.2
# A solve needs only as many digits as the result still lacks, with this margin.
_SOLVE_MARGIN, _LOOSEST_SOLVE = 3e-3, 1e-2
# One certified bound may raise the later estimates by this factor at most.
_LARGEST_CORRECTION = 100
# The error is at its floor if it is within this factor of a rounding error that is nearly all that is
# allowed.
_NEAR_THE_FLOOR, _NEARLY_ALL = 4, 0.85
# It has stalled if it is small, and fell by less than this factor over so many steps and this fraction of
# them.
_SMALL, _LEAST_FALL, _STEPS_OF_A_STALL, _FRACTION_OF_A_STALL = 1e-3, 1.5, 24, 0.4


class ConvergenceMonitor:
    """`best` is the result so far, and `latest` that of the last check."""

    best: Assessment
    latest: Assessment

    def __init__(
        self, approximation: Approximation, family: Family, allowed: Array, *, max_steps: int
    ) -> None:
        self._approximation, self._arnoldi = approximation, approximation.arnoldi
        self._family, self._allowed, self._max_steps = family, allowed, max_steps
        self._correction, self._rate = 1.0, _USUAL_RATE
        self._history: list[tuple[int, float]] = []
        """The dimension at each check, and how many times too large the error was."""

    def check(self) -> Stop | None:
        """If it is time to stop, why a result would then miss what is allowed."""
        k, invariant = self._arnoldi.dimension, self._arnoldi.invariant
        seen = self._approximation.estimate(self._family)
        error_ratio = self._error_ratio(seen) * self._correction
        # An estimate rests on eigenvalues that are not yet refined, which may be all that keeps it up.
        if (
            error_ratio <= 1
            or invariant
            or (k >= _STEPS_OF_A_STALL and error_ratio > self._history[-1][1] / 2)
        ):
            seen = self._approximation.certify(self._family, seen)
            if (true_ratio := self._error_ratio(seen)) <= 1:
                self.best = seen
                return Stop.ROUNDING
            self._correction *= min(
                true_ratio / max(error_ratio, 1 / _LARGEST_CORRECTION), _LARGEST_CORRECTION
            )
            error_ratio = true_ratio
        if all(error_ratio <= earlier for _, earlier in self._history):
            self.best = seen
        if earlier := [(j, then) for j, then in self._history if _FEW_STEPS <= j <= k - _FEW_STEPS]:
            j, then = min(earlier, key=lambda entry: abs(entry[0] - (k - _STEPS_FOR_A_RATE)))
            self._rate = max(math.log(then / error_ratio) / (k - j), _SLOWEST_RATE)
        self._history.append((k, error_ratio))
        self.latest, stop = seen, self._reason_to_stop(seen, invariant)
        if stop:
            self.best = self._approximation.certify(self._family, self.best)
        return stop

    def demand(self) -> Array:
        """Summed over the cases, each in units of what it is allowed."""
        bound = self.latest.bound
        return (bound.total * self._correction > self._allowed / 2) / self._allowed @ bound.demand

    def error_ratio_by_now(self) -> float:
        """How many times too large the error is: a cautious guess, between two checks."""
        k, error_ratio = self._history[-1]
        return error_ratio * math.exp(
            -min(self._rate, _USUAL_RATE) * (self._arnoldi.dimension - k) * _USUAL_RATE
        )

    def solve_tolerance(self) -> float:
        return min(_SOLVE_MARGIN / self.error_ratio_by_now(), _LOOSEST_SOLVE)

    def steps_to_next_check(self) -> int:
        k, error_ratio = self._history[-1]
        apart = max(
            min(k + _STEPS_BETWEEN_CHECKS // 2, _STEPS_BETWEEN_CHECKS), int(_FRACTION_BETWEEN_CHECKS * k)
        )
        return min(math.ceil(math.log(max(error_ratio, 1)) / self._rate + 0.5), apart, self._max_steps - k)

    def _error_ratio(self, seen: Assessment) -> float:
        return float(np.clip((seen.bound.total / self._allowed).max(), 0, HUGE**0.5))

    def _reason_to_stop(self, seen: Assessment, invariant: bool) -> Stop | None:
        (k, error_ratio), error, floor = self._history[-1], seen.bound.total, seen.bound.rounding
        open_cases = error * self._correction > self._allowed
        at_floor = ((floor > _NEARLY_ALL * self._allowed) & (error < _NEAR_THE_FLOOR * floor))[open_cases]
        # The floor moves with the basis, so it is believed only once further steps have gained nothing.
        gained_nothing = any(j <= k - _FEW_STEPS and then < 2 * error_ratio for j, then in self._history)
        if invariant or (gained_nothing and open_cases.any() and at_floor.all() and np.isfinite(error).all()):
            return Stop.ROUNDING
        if k >= self._max_steps:
            return Stop.STEP_LIMIT
        # A large error can stand for long while a front crosses the graph. A small one should keep falling.
        middle = k - max(_STEPS_OF_A_STALL, _FRACTION_OF_A_STALL * k)
        before, since = ([e for j, e in self._history if (j > middle) == late] for late in (False, True))
        small = (self.best.bound.total <= _SMALL * self._approximation.size + self._allowed).all()
        return Stop.STALLED if before and min(since) > min(before) / _LEAST_FALL and small else None
