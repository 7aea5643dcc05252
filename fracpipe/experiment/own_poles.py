"""An analyst's own poles: a list, or a rule that gives them."""

import cmath
import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.experiment.own_code import yielded_by
from fracpipe.experiment.set_up import Context, Need
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.nullspace import VANISHING_SHIFT
from fracpipe.solver.results import Spectrum


class RuleContext(Context):
    """What a rule is told."""

    def __init__(
        self, spectrum: Spectrum, alpha: float, t: float, needs: set[Need], ritz_values: Callable[[], Array]
    ) -> None:
        super().__init__(spectrum, alpha, t, needs)
        self._ritz_values = ritz_values

    @property
    def ritz_values(self) -> Array:
        """The eigenvalues of V^T L^T V for the basis V so far, in ascending order."""
        return self._ritz_values()


Rule: TypeAlias = Callable[[RuleContext], Iterable[complex]]


def as_rule(method: Rule | Iterable[complex]) -> Rule:
    """A list of poles is taken in turn, over and over."""
    if callable(method):
        return method
    poles = []
    # An iterator may have no end.
    if np.iterable(method) and not isinstance(method, Iterator):
        poles = list(method)
    if not poles:
        raise FracpipeError(
            f"method must be a name, a list of poles or a function that gives them, but it is {method!r:.80}"
        )
    for number, pole in enumerate(poles, 1):
        shift_of(pole, 1, f"pole {number}")
    return lambda _: itertools.cycle(poles)


def shifts_of(rule: Rule, context: RuleContext, scale: float) -> Iterator[complex]:
    """A pole is asked for only when its step is taken."""
    number = 0
    for number, pole in enumerate(yielded_by(rule, context, "the rule gave no further pole"), 1):
        yield shift_of(pole, scale, f"pole {number}")
    raise FracpipeError(
        f"the rule ended after {number} poles, before the method did; "
        "to repeat them, return itertools.cycle(poles)"
    )


def shift_of(pole: object, scale: float, name: str) -> complex:
    """Minus the pole, for the matrix L^T / scale. It is a float unless the pole is off the real axis."""
    if isinstance(pole, numbers.Complex):
        value = complex(pole)
        if value.imag and cmath.isfinite(value):
            return -value / scale
        if not value.imag and (value.real < 0 or value.real == math.inf):
            return max(abs(value.real) / scale, VANISHING_SHIFT)
    raise FracpipeError(f"{name} is {pole!s:.80}, but a pole must be negative, infinite or off the real axis")
