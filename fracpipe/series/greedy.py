"""The plan for a series with solves. docs/methods/series.md explains its rules, and what each is for."""

import math

import numpy as np

from fracpipe.families.family import FractionalFamily
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.linalg.kernels.greedy import GreedyChoice
from fracpipe.series.energy import EnergyModel
from fracpipe.series.ladder import Ladder
from fracpipe.series.newton import NewtonSeries
from fracpipe.series.plan import Observation, Plan, StepCosts
from fracpipe.series.region import Region
from fracpipe.series.steps import Steps

# f counts as flat where it is within this fraction of the tolerance of f(0). The floor is at most that
# fraction of the top.
_FLAT = 0.01
_HIGHEST_FLOOR = 1 / 30
# The modes reach so many times below the slowest that was seen, and the poles as far below the modes.
_MARGIN = 3
_ROOM_BELOW = 30  # The quadrature reaches further still, since laying it out anew is slow for many cases.
# The solves overrate the slowest mode while faster ones are left. If even they show one so many times below
# the guess, the gap may be of any width, and lambda_2 is worth finding.
_FAR_BELOW = 20
# For a smaller tolerance, a wrong guess costs digits that cannot be spared, so lambda_2 is found first.
_NEAR_ROUNDING = 1e-12
# The plan looks at every third point of the contours, and at modes whose logarithms are this far apart.
_THINNING = 3
_GAP_BETWEEN_MODES = 0.5
# A batch doubles the steps, within these limits.
_FEWEST_AT_ONCE = 16
_MOST_AT_ONCE = 40


class GreedyPlan(Plan):
    """Each step takes the pole and node that lower the bound most for their cost."""

    most_growth = 30
    _model: EnergyModel

    def __init__(self, family: FractionalFamily, tolerance: Array, region: Region, costs: StepCosts) -> None:
        self.floor = min(family.flat_below(_FLAT * tolerance), _HIGHEST_FLOOR * region.high)
        self._region = region
        self.low = min(max(region.low, self.floor), region.high / 2)
        self._knows_lambda_2 = False
        self._near_rounding = float((tolerance / family.gain()).min()) < _NEAR_ROUNDING
        self._ladder = Ladder(region, costs.spacing, self.low / _MARGIN)
        self.series = NewtonSeries(family, region.radius, float(self._ladder.nodes.min()) / _ROOM_BELOW)
        self._lay_out(None)

    def suits(self, costs: StepCosts) -> bool:
        return costs.spacing == self._ladder.spacing

    def needs_lambda_2(self, seen: Observation) -> bool:
        return not self._knows_lambda_2 and (self._near_rounding or _FAR_BELOW * seen.slowest < self.low)

    def likely_shift(self, steps: Steps) -> float:
        """The fast modes go first, so the poles work their way down the ladder."""
        shifts = self._ladder.shifts
        lower = shifts[shifts < steps.shift.min()]
        return float(lower[0]) if len(lower) else math.inf

    def next_steps(self, seen: Observation, costs: StepCosts) -> Steps | None:
        self._learn(seen, costs)
        done = len(self.series.steps)
        used = set(self.series.steps.shift.tolist())
        cost_by_pole = [1.0 if shift in used else costs.new_pole for shift in self._ladder.shifts.tolist()]
        choice = GreedyChoice(
            self._damping,
            self._growth,
            self._demand(seen.error_ratio),
            self._model.energy(self.series.steps, self.low).ravel(),
            np.array([*cost_by_pole, costs.product], dtype=float),
        )
        most = min(max(_FEWEST_AT_ONCE, done), _MOST_AT_ONCE)
        # The summation stops as soon as it can, so a few steps too many cost little.
        wanted = 1 / (_MARGIN * float(seen.error_ratio.max()))
        chosen, last = np.empty((2, most + costs.width), dtype=np.int64)
        gamma = np.empty(most + costs.width)
        count = choice.choose_rounds(costs.width, most, wanted, chosen, gamma, last)
        if count == 0:
            return None
        nodes, shifts = self._ladder.candidates(chosen[:count])
        return Steps.in_rounds(nodes, shifts, gamma[:count], last[:count])

    def _demand(self, error_ratio: Array) -> Array:
        """Where on the contours the bound arises, as fractions.

        The cases count by how far they are from done.
        """
        by_case = self.series.contours.demand(self.series.inverse_nodal, len(self.series.steps))
        weights = np.maximum(error_ratio, EPSILON) / (by_case.sum(axis=1) + TINY)
        by_point = weights @ by_case
        thinned = np.add.reduceat(by_point, np.arange(0, len(by_point), _THINNING))
        return thinned / thinned.sum()

    def _learn(self, seen: Observation, costs: StepCosts) -> None:
        self._knows_lambda_2 |= seen.lambda_2 < math.inf
        slowest = min(seen.slowest, seen.lambda_2)
        if slowest < self.low:
            self.low = max(slowest / _MARGIN, min(self.floor, self.low))
        if self.low / _MARGIN < self._ladder.shifts[-1] or not self.suits(costs):
            self._ladder = Ladder(self._region, costs.spacing, self.low / _MARGIN)
            self._lay_out(self._model)
        # On a narrow real spectrum, the even weights that the model starts from do as well as any.
        if len(seen.low_pass_energy) and (self._ladder.wide or not self._region.real):
            self._model = self._model.reweighed(self.series.steps, seen.low_pass_energy, self.low)

    def _lay_out(self, before: EnergyModel | None) -> None:
        """Find what each step of a new ladder would do to the bound, and to the modes."""
        ladder = self._ladder
        if ladder.nodes.min() < self.series.lowest:
            self.series.reach(float(ladder.nodes.min()) / _ROOM_BELOW)
        self._model = EnergyModel.over(self._region, float(ladder.shifts[-1]), _GAP_BETWEEN_MODES, before)
        self._damping = 1 / ladder.factors(self.series.contours.points[::_THINNING])
        self._growth = np.square(ladder.factors(self._model.modes.ravel()))
