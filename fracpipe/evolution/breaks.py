"""The times at which steps must end, so that none passes over a change of the reaction in time.

With the state frozen, the reaction is sampled in time. The span is cut until a polynomial fits each piece.
"""

import bisect
import math
from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from fracpipe.evolution.reaction import Reaction
from fracpipe.linalg.arrays import EPSILON, TINY, Array

_CELLS = 1024  # of the scan, so that a change which lasts a thousandth of the span covers a sample
# A piece is smooth if a polynomial of a step's own degree fits it to this fraction of its range.
_DEGREE = 7
_SMOOTH = 1e-5
_FEWEST_SAMPLES = 2 * _DEGREE  # With fewer, a polynomial would fit nearly anything.
_ROUNDING = 1e-13  # of the largest sample: a smaller misfit is ignored
# A piece is sampled this many roundings of t inside its ends, since the user's own test of t rounds too.
_MARGIN = 64
# Halving its bracket keeps a jump's second difference, halves a kink's, and quarters a smooth function's.
# So an *edge*, which is a jump or a kink, stays above a threshold that starts at 1 / 16 of it and halves.
_FALL_OF_AN_EDGE = 2
_ROOM_FOR_AN_EDGE = 16
# An edge within this fraction of a piece's end is only a singularity, as of a root, that is cut already.
_NEAREST_EDGE = 1e-9
_MOST_BREAKS_PER_SAMPLE = 4  # Beyond that, the reaction is rough everywhere.

# A number for each species, at a time.
Signal = Callable[[float], Array]


def inside(start: float, end: float) -> tuple[float, float]:
    """The interval without its very ends."""
    middle = (start + end) / 2
    return min(start + _MARGIN * math.ulp(start), middle), max(end - _MARGIN * math.ulp(end), middle)


class Breaks:
    """The times at which steps must end: the user's, those that scans have found, and the end of the run.

    `forcing` is the largest norm that a scan has seen of each species' reaction, or near it.
    """

    def __init__(self, reaction: Reaction | None, given: Array, times: Array, u0: Array) -> None:
        end = float(times[-1])
        self._reaction = reaction
        self._times = times
        within = np.unique(given[(given > 0) & (given < end)])
        self._breaks: list[float] = [*within.tolist(), end]
        # Where the times that were asked for lie closer than the cells, they and their midpoints are sampled.
        gaps = np.diff(times, prepend=0)
        short = gaps < 2 * end / _CELLS
        asked = np.append(times[short], (times - gaps / 2)[short])
        self._grid = np.union1d(np.linspace(0, end, _CELLS + 1), asked)
        # With uneven weights, a dose that only moves from node to node still shows in their sum.
        self._weights = np.random.default_rng(0).uniform(0.5, 1.5, u0.shape[1])
        self.forcing = np.zeros(len(u0))
        self.look_ahead(0.0, u0)

    def __len__(self) -> int:
        return len(self._breaks)

    def add(self, t: float) -> None:
        bisect.insort(self._breaks, t)

    def around(self, t: float) -> tuple[float, float]:
        """The piece in which a step from t lies."""
        index = bisect.bisect_right(self._breaks, t)
        start = self._breaks[index - 1] if index else 0.0
        return start, self._breaks[index]

    def look_ahead(self, t: float, u: Array) -> None:
        """Scans all that is left. Steps would have to creep up to a jump that is not known beforehand."""
        if self._reaction and self._reaction.depends_on_time(t, u):
            for start, end in pairwise([t, *(one for one in self._breaks if one > t)]):
                self.scan(start, end, u)

    def scan(self, start: float, end: float, u: Array) -> bool:
        """Looks for breaks between two times, in the state u. Returns whether it has added any."""
        reaction = self._reaction
        if not (reaction and len(self._samples_in(start, end)) and reaction.depends_on_time(end, u)):
            return False

        @cache
        def signal(t: float) -> Array:
            return reaction.at(t, u) @ self._weights

        # A change that could not move u by a rounding in the whole span may be nothing but rounding itself.
        negligible = EPSILON * abs(u).sum(axis=1) / self._breaks[-1]
        known = len(self)
        pieces = [(start, end)]
        while pieces:
            first, last = pieces.pop()
            cut = self._cut(signal, first, last, negligible)
            if cut is not None:
                self.add(cut)
                pieces += [(first, cut), (cut, last)]
        return len(self) > known

    def _samples_in(self, start: float, end: float) -> Array:
        return self._grid[self._grid.searchsorted(start, "right") : self._grid.searchsorted(end)]

    def _cut(self, signal: Signal, start: float, end: float, negligible: Array) -> float | None:
        """Where to cut a piece: at an edge, or else in the middle. None if a step can follow it whole."""
        first, last = inside(start, end)
        samples = self._samples_in(first, last)
        if not len(samples):
            return None
        # The piece's ends are always sampled. A short piece gets further samples between them.
        count = 2 if len(samples) >= _FEWEST_SAMPLES else _FEWEST_SAMPLES
        times = np.union1d(samples, np.linspace(first, last, count))
        values = np.nan_to_num([signal(t) for t in times.tolist()], posinf=0, neginf=0)
        self.forcing = np.maximum(self.forcing, abs(values).max(axis=0))
        allowed = _SMOOTH * np.ptp(values, axis=0) + _ROUNDING * self.forcing + negligible + TINY
        misfit = _misfit(2 * (times - first) / (last - first) - 1, (values - values[0]) / allowed)
        if misfit.max() <= 1:
            return None
        if len(self) < _MOST_BREAKS_PER_SAMPLE * len(self._grid):
            species = int(misfit.max(axis=0).argmax())
            edge = _edge(lambda t: signal(t)[species], times, values[:, species])
            room = _NEAREST_EDGE * (end - start)
            if edge is not None and first + room < edge < last - room:
                return self._snapped(edge)
        if len(samples) == 1:
            return None
        return (start + end) / 2

    def _snapped(self, edge: float) -> float:
        """An output time within rounding of the edge, if any: a result at a dose's onset must see none."""
        asked = self._times[abs(self._times - edge) <= _MARGIN * math.ulp(edge) / 2]
        return float(asked[0]) if len(asked) else edge


def _misfit(points: Array, values: Array) -> Array:
    """How far each value is from the polynomial that fits its column best. The points lie in [-1, 1]."""
    basis = chebyshev.chebvander(points, _DEGREE)
    coefficients = np.linalg.lstsq(basis, values)[0]
    return abs(values - basis @ coefficients)


def _edge(signal: Callable[[float], float], times: Array, values: Array) -> float | None:
    """A jump or a kink near the samples' sharpest bend, by bisection. None if the signal is smooth there."""
    slopes = np.diff(values) / np.diff(times)
    sharpest = int(abs(np.diff(slopes)).argmax())
    left = float(times[sharpest])
    right = float(times[sharpest + 2])
    middle = (left + right) / 2
    rounding = _MARGIN * EPSILON * abs(values).max()
    least = 0.0
    for _ in range(np.finfo(float).nmant):
        points = [left, (left + middle) / 2, middle, (middle + right) / 2, right]
        bends = abs(np.diff([signal(t) for t in points], 2))
        sharpest = int(bends.argmax())
        if not bends[sharpest] > least:
            return None
        left, middle, right = points[sharpest : sharpest + 3]
        if bends[sharpest] <= rounding or right - left <= _MARGIN * math.ulp(middle) / 2:
            break
        least = (least or bends[sharpest] / _ROOM_FOR_AN_EDGE) / _FALL_OF_AN_EDGE
    return middle
