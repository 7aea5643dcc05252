"""An analyst's own method: a list of poles, or a rule that gives them."""

import itertools
import math
import numbers
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.linalg.nullspace import VANISHING_SHIFT


@dataclass(frozen=True)
class RuleContext:
    """What a rule is told, in the graph's own units. The eigenvalues are moduli, as in `Spectrum`."""

    lambda_2: float
    lambda_n: float
    alpha: float
    t: float


Rule: TypeAlias = Callable[[RuleContext], Iterable[float]]


def as_rule(method: Rule | Iterable[float]) -> Rule:
    """A list of poles is taken in turn, over and over."""
    if callable(method):
        return method
    if not np.iterable(method) or iter(method) is method or not (poles := list(method)):
        raise FracpipeError(
            f"method must be a name, a list of poles or a function that gives them, but it is {method!r:.80}"
        )
    for number, pole in enumerate(poles, 1):
        _shift(pole, number)
    return lambda _: itertools.cycle(poles)


def shifts_of(rule: Rule, context: RuleContext, scale: float) -> Iterator[float]:
    """For the matrix L^T / scale. A pole is asked for only when its step is taken."""
    number = 0
    for number, pole in enumerate(_poles_of(rule, context), 1):
        yield max(_shift(pole, number) / scale, VANISHING_SHIFT)
    raise FracpipeError(
        f"the rule ended after {number} poles, before the method did; "
        "to repeat them, return itertools.cycle(poles)"
    )


def _poles_of(rule: Rule, context: RuleContext) -> Iterator[object]:
    try:
        yield from rule(context)
    except (Exception, SystemExit) as error:
        raise FracpipeError(f"the rule gave no further pole: {_with_its_place(error)}") from error


def _with_its_place(error: BaseException) -> str:
    """The last line that ran in the rule's own file. The first frame is ours, and the next the rule's."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def _shift(pole: object, number: int) -> float:
    if not isinstance(pole, numbers.Real) or not (pole < 0 or float(pole) == math.inf):
        raise FracpipeError(
            f"pole {number} is {pole!s:.80}, but a pole must be real, and negative or infinite"
        )
    return abs(float(pole))
