"""The alphas and the times that a fit tries."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fracpipe.linalg.arrays import Array
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.engine import Engine
from fracpipe.solver.fitting.data import Data

LEAST_ALPHA, _ALPHAS = 0.05, 20
TIME_SPACING = math.log(10) / 8
_EARLIEST, _SLOWEST_MODE = 1e-5, 1e-13
_SETTLED = 30  # exp(-30) is 1e-13.
_MOST_GROWTH = 40  # From t = 0 to the last snapshot, that is a factor of 2e17.
# One solve for cases so far apart, in the log of the time and in the rows of the grid, serves those between.
_SOLVED_TIME_SPACING, _SOLVED_ROWS = 4, (0, 7, 15, _ALPHAS - 1)


@dataclass(frozen=True)
class Grid:
    """The points of a scan, and the `bounds` of all points. `slowest` is the least eigenvalue of M but 0."""

    alphas: Array
    log_times: Array
    bounds: Array
    slowest: float

    @classmethod
    def of(cls, engine: Engine, data: Data) -> Self:
        slowest = min(max(auxiliary_solves.lambda_2(engine.workspace, data.model.tol), _SLOWEST_MODE), 1)
        held = data.model.alpha
        alphas = np.linspace(LEAST_ALPHA, 1, _ALPHAS) if held is None else np.array([held])
        last = math.log(_SETTLED / slowest ** alphas[-1]) + data.log_span
        log_times = np.arange(math.log(_EARLIEST), last, TIME_SPACING)
        bounds = [[alphas[0], log_times[0], -_MOST_GROWTH], [alphas[-1], log_times[-1], _MOST_GROWTH]]
        return cls(alphas, log_times, np.array(bounds), slowest)

    def coarse(self) -> Self:
        """Every second alpha and time, which is enough to start descents from. Both ends of alpha stay."""
        return replace(self, alphas=np.r_[self.alphas[0], self.alphas[1::2]], log_times=self.log_times[::2])

    def settled(self, alpha: float) -> float:
        """The log of the time after which nothing moves."""
        return math.log(_SETTLED / self.slowest**alpha)

    def cases_to_solve(self) -> Array:
        """Rows of an alpha and the log of a time."""
        cases = []
        for alpha in [self.alphas[row] for row in _SOLVED_ROWS if row < len(self.alphas)]:
            last = self.settled(alpha)
            cases += [(alpha, time) for time in np.linspace(0, last, 2 + int(last / _SOLVED_TIME_SPACING))]
        return np.array(cases)
