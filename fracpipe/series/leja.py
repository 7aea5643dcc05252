"""The plan for a series of products alone."""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.series.newton import NewtonSeries
from fracpipe.series.plan import Observation, Plan, StepCosts
from fracpipe.series.region import Region
from fracpipe.series.steps import Steps

# The nodal polynomial is small all over the interval after each 16 Leja points, so batches are multiples of
# that.
STEPS_AT_ONCE = 16
_MOST_AT_ONCE = 256
# A batch takes this fraction of the steps that seem to be left, and at most this fraction of those before it.
_FRACTION_OF_THE_REST = 0.7
_FRACTION_OF_THE_PAST = 1 / 3
_STEP_COUNTS = np.unique(np.geomspace(4, 2**17, 46).round())
# The interval's lower end lies between these fractions of its upper one. No polynomial resolves a narrower
# gap.
_NARROWEST_GAP = 1e-12
_WIDEST_GAP = 0.25
# The quadrature reaches this far below the interval, and is laid out anew when the interval comes near its
# end.
_ROOM_BELOW = 100
# The interval is widened once v shows a mode below it, to this fraction of what v shows.
_MARGIN = 0.6


class LejaPlan(Plan):
    """Polynomial interpolation at Leja points of [low, high], which converges as Chebyshev's does."""

    def __init__(self, family: FractionalFamily, region: Region) -> None:
        self._high = region.high
        self._real = region.real
        self.low = min(max(region.low, _NARROWEST_GAP), _WIDEST_GAP * region.high)
        self.series = NewtonSeries(family, region.radius, self.low / _ROOM_BELOW)
        self._taken = 0
        self._length = 1.0
        self._gained = math.inf
        self.steps_planned = 0.0
        """All that the series should take, if the spectrum is as it seems by now."""

    def next_steps(self, seen: Observation, costs: StepCosts) -> Steps | None:
        done = len(self.series.steps)
        # The bound falls as nu(0) grows. Complex modes make v grow too, which undoes a fraction of that.
        undone = 0.0
        if not self._real:
            undone = max(math.log(seen.length / self._length) / self._gained, 0)
        if not undone < 1:
            return None
        if seen.slowest < self.low > _NARROWEST_GAP:
            self.low = max(_MARGIN * seen.slowest, _NARROWEST_GAP)
            self._taken = 0
            if self.low < _ROOM_BELOW**0.5 * self.series.lowest:
                self.series.reach(self.low / _ROOM_BELOW)
        needed = self._steps_needed(seen.error_ratio)
        if needed == math.inf:
            return None
        wanted = min(_FRACTION_OF_THE_REST * needed, max(_FRACTION_OF_THE_PAST * done, 1), _MOST_AT_ONCE)
        count = STEPS_AT_ONCE * math.ceil(wanted / STEPS_AT_ONCE)
        width = self._high - self.low
        node = self.low + width * (1 + np.cos(leja_angles(self._taken, count))) / 2
        self._taken = self._taken + count
        self.steps_planned = done + max(needed, count) / (1 - undone)
        gamma = np.full(count, 2 / (width / 2))  # the inverse of the interval's capacity
        steps = Steps(node, np.full(count, math.inf), gamma, gamma, np.arange(count))
        self._length = seen.length
        self._gained = max(float(np.log(gamma * node).sum()), EPSILON)
        return steps

    def _steps_needed(self, error_ratio: Array) -> float:
        """From now on. Outside the interval, nu grows as a Chebyshev polynomial does."""
        contours = self.series.contours
        x = (self._high + self.low - 2 * contours.points) / (self._high - self.low)
        rate = np.log(abs(x + np.sqrt(x - 1) * np.sqrt(x + 1)))
        now = self.series.inverse_nodal
        later = contours.integral(now * np.exp(-_STEP_COUNTS[:, None] * rate))
        enough = (later * error_ratio <= contours.integral(now)).all(axis=1)
        return float(_STEP_COUNTS[enough.argmax()]) if enough.any() else math.inf


def leja_angles(first: int, count: int) -> Array:
    """Leja points of the unit circle, but for pi: 0, pi/2, and then each one's half and its mirror image."""
    levels = [np.zeros(1), np.array([math.pi / 2])]
    while 2 * len(levels[-1]) < first + count:
        levels.append(np.column_stack([levels[-1] / 2, math.pi - levels[-1] / 2]).ravel())
    return np.concatenate(levels)[first : first + count]
