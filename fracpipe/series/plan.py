"""A plan says where a Newton series puts its nodes and poles. It learns of the spectrum from the vectors."""

import copy
import math
from abc import ABC, abstractmethod
from typing import NamedTuple, Self

from fracpipe.linalg.arrays import Array
from fracpipe.series.newton import NewtonSeries
from fracpipe.series.steps import Steps


class StepCosts(NamedTuple):
    """What a plan needs to know of the way in which systems are solved.

    `spacing` is the ratio between poles that suits it. The costs of a step with a `new_pole`, and of a
    `product`, are in solves. A round has up to `width` solves.
    """

    spacing: float
    new_pole: float
    product: float
    width: int


class Observation(NamedTuple):
    """What the remainder v of a series has shown."""

    error_ratio: Array
    """How many times too large each case's error is."""
    length: float
    """The 2-norm of v."""
    slowest: float
    """The least modulus of an eigenvalue that it has shown so far."""
    low_pass_energy: Array
    """For each step of the latest batch: |shift (M + shift)^-1 v|^2 / |v|^2, or NaN if that was not
    measured. It is about the fraction of v's energy that lies in modes below the shift."""
    lambda_2: float = math.inf
    """A rough value, if the plan needed one."""


class Plan(ABC):
    """Gives the next steps of its `series`. Attributes are replaced, not changed, so copies are cheap."""

    series: NewtonSeries
    low: float
    """The least modulus of an eigenvalue that it plans for."""
    floor = 0.0
    """Below this modulus, f is too flat for any mode to matter."""
    most_growth = math.inf
    """A batch is given up once v has grown so many times in it. The steps are scaled to keep its length,
    so the plan had the spectrum wrong."""

    @abstractmethod
    def next_steps(self, seen: Observation, costs: StepCosts) -> Steps | None:
        """None if it sees no way to the tolerance."""

    def suits(self, costs: StepCosts) -> bool:
        """Whether the steps that it has chosen are still good at these costs."""
        return True

    def needs_lambda_2(self, seen: Observation) -> bool:
        """That takes a factorization or a few hard solves, so it is found only when asked for."""
        return False

    def likely_shift(self, steps: Steps) -> float:
        """The new one that the batch after these steps will most likely take. Infinite if there is none."""
        return math.inf

    def copy(self, steps: Steps | None = None) -> Self:
        """With `steps`, the copy goes on from those, which must be the first of this one's."""
        other = copy.copy(self)
        other.series = self.series.copy(steps)
        return other
