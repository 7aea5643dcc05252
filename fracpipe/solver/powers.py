"""(L^T + shift I)^alpha b for any real alpha. docs/methods/powers.md has the derivation of the bounds.

The whole part of alpha takes products or solves, and the rest is a family for the engine.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.family import FractionalFamily
from fracpipe.families.limit import FEW_ROUNDINGS, result_rounding
from fracpipe.families.models import InversePower, Power
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.pseudoinverse import Pseudoinverse, moving_part
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.costs import Forecast
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, SolveContext, Task
from fracpipe.routes.resources import refuse_unless_it_fits
from fracpipe.solver.misses import relative_to_result

# The fractions of the tolerance that the solves of a negative power may add, and the stationary vector.
# These are margins.
_FRACTION_OF_THE_SOLVES = 1e-2
_FRACTION_OF_THE_LIMIT = 1e-3
# No route is asked for less than this many times the rounding of a result. All would be tried in vain.
_ROOM_ABOVE_ROUNDING = 3


class _WholePower(NamedTuple):
    """The columns after the whole part of the power, in the user's units."""

    values: Array
    error: Array
    """By column. The rest of the power has yet to magnify it."""
    residual_error: Array | float
    """By case and column: what the residuals of the solves add to the final result."""
    steps: int
    description: str


def power(engine: Engine, block: Array, alpha: Array, shifts: Array, tol: float) -> Answer:
    """The cases are by alpha and then by shift. The answer's `sizes` are what `tol` is relative to."""
    refuse_unless_it_fits(2 * alpha.size * shifts.size * block.size)
    starts = block.shape[1]
    values = np.empty((len(alpha), len(shifts), *block.shape))
    error = np.empty((len(alpha), len(shifts), starts))
    sizes = np.empty(error.shape)
    answers = []
    for column, shift in enumerate(shifts.tolist()):
        for whole, cases in _by_whole_part(alpha, shift):
            answer = _with_whole_part(engine, block, alpha[cases], whole, shift, tol)
            values[cases, column] = answer.values
            error[cases, column] = answer.error
            sizes[cases, column] = answer.sizes
            answers.append(answer)
    reasons = (answer.stop for answer in answers if (answer.error > tol * answer.sizes).any())
    return Answer(
        values.reshape(-1, *block.shape),
        error.reshape(-1, starts),
        steps=max(answer.steps for answer in answers),
        description="; ".join(dict.fromkeys(answer.description for answer in answers)),
        stop=next(reasons, Stop.ROUNDING),
        sizes=sizes.reshape(-1, starts),
    )


def _by_whole_part(alpha: Array, shift: float) -> Iterator[tuple[int, Array]]:
    """Each whole part, with a mask of the cases that share it. Those that have no rest are a group apart.

    Without a shift the rest is positive, and with one it is negative. Only so is it a family with a bound.
    """
    wholes = np.maximum(np.ceil(alpha), 0) if shift else np.floor(alpha)
    has_rest = wholes != alpha
    for whole in sorted(set(wholes.tolist())):
        for cases in ((wholes == whole) & has_rest, (wholes == whole) & ~has_rest):
            if cases.any():
                yield int(whole), cases


def _with_whole_part(
    engine: Engine, block: Array, alpha: Array, whole: int, shift: float, tol: float
) -> Answer:
    """The powers `alpha`, which share the work on their `whole` part."""
    laplacian = engine.laplacian
    if shift or alpha[0] > 0:
        first = _products(laplacian, block, whole, shift)
    else:
        first = _solves(engine, block, alpha, tol)
    _refuse_overflow(first.values, alpha)

    # The rest of the power is `factor` times the family, and its norm is at most `gain`.
    rest = alpha - whole
    has_rest = bool(rest[0])
    family: FractionalFamily
    if shift:
        family = InversePower(-rest, shift)
        factor = np.power(shift, rest)
        gain = factor
        least_tolerance = _ROOM_ABOVE_ROUNDING * result_rounding(laplacian.n)
    else:
        family = Power(rest)
        factor = np.ones(len(rest))
        gain = family.scaled(laplacian.scale).gain() if has_rest else factor
        least_tolerance = TINY
    _refuse_overflow(gain, alpha)
    inherited_error = np.outer(gain, first.error) + first.residual_error

    # `tol` is relative to the result, but to no less than this. Where b has a part outside the null space,
    # a negative power shrinks that by no more.
    largest_eigenvalue = 2 * laplacian.radius * laplacian.scale + shift
    least_factor = np.power(largest_eigenvalue or 1.0, np.minimum(alpha, 0))
    least_size = np.outer(least_factor, engine.sizes(block))
    # At first, the result of a negative power is taken to be as large as the rest of the power can make it.
    expected_gain = gain
    if alpha[0] >= 0:
        ratios = (least_size + TINY) / (engine.sizes(first.values) + TINY)
        expected_gain = np.minimum(ratios.min(axis=1), gain)
    tolerance = tol * expected_gain / factor

    def attempt(fraction: float, starts: Array) -> Answer:
        b = first.values[:, starts]
        if has_rest:
            task = Task(family, np.maximum(fraction * tolerance, least_tolerance), len(starts))
            answer = engine.run(task, b)
        else:
            answer = Answer(b[None].repeat(len(rest), axis=0), np.zeros((len(rest), len(starts))), 0, "")
        values = factor[:, None, None] * answer.values
        _refuse_overflow(values, alpha)
        description = ", then ".join(filter(None, [first.description, answer.description]))
        return replace(
            answer,
            values=values,
            error=factor[:, None] * answer.error + inherited_error[:, starts],
            steps=first.steps + answer.steps,
            description=description or "nothing moves",
            sizes=np.maximum([engine.sizes(case) for case in values], least_size[:, starts]),
        )

    if has_rest:
        return relative_to_result(attempt, block.shape[1], tol)
    return attempt(1, np.arange(block.shape[1]))


def _products(laplacian: Laplacian, block: Array, count: int, shift: float) -> _WholePower:
    """(L^T + shift I)^count on each column."""
    norm = laplacian.norm
    root = _root(laplacian)
    gain = 2 * laplacian.radius * laplacian.scale + shift
    v = block * root
    # That scaling rounds, unless it is by 1.
    error = EPSILON * norm(v) * (laplacian.root is not None)
    description = "products" if count else ""
    for _ in range(count):
        image = laplacian.scale * laplacian.multiply(v.T).T
        error = gain * error + FEW_ROUNDINGS * (norm(image) + shift * norm(v))
        v = image + shift * v
        if not np.isfinite(error).all():
            break
    if not np.isfinite(error).all():
        v = v + math.inf  # The caller reports the overflow.
    return _WholePower(v / root, error, 0.0, count, description)


def _solves(engine: Engine, block: Array, alpha: Array, tol: float) -> _WholePower:
    """The pseudoinverse, to the power -floor(alpha), on each column. Its power 0 is I - P."""
    laplacian = engine.laplacian
    if not laplacian.entries:
        return _WholePower(0 * block, np.zeros(block.shape[1]), 0.0, 0, "no edges")
    count = -math.floor(alpha[0])
    root = _root(laplacian)
    null = auxiliary_solves.null_space(engine.workspace, FEW_ROUNDINGS, enough=_FRACTION_OF_THE_LIMIT * tol)
    start, start_error = moving_part(null, block * root)
    if not count:
        return _WholePower(start / root, start_error, 0.0, 0, "the limit")

    def work(context: SolveContext) -> tuple[_WholePower, bool]:
        inverse = Pseudoinverse(null, context.solver)
        v = start
        error = start_error
        residual_error = np.zeros((len(alpha), block.shape[1]))
        accurate = True
        for done in range(count):
            x, residual, reached = inverse(v, _FRACTION_OF_THE_SOLVES * tol / count)
            accurate = accurate and reached
            # This solve's residual, and the error that it started from, pass through the power that is left.
            defect = error + residual
            gains = [inverse.power_gain(-left) * np.power(laplacian.scale, left) for left in alpha + done]
            residual_error += np.where(defect > 0, np.outer(gains, defect), 0)
            v, error = moving_part(null, x / laplacian.scale)
            if context.solver.cut_short or not np.isfinite(v).all():
                break
        return _WholePower(v / root, error, residual_error, count, f"grounded solves, {context}"), accurate

    return auxiliary_solves.with_cheapest_solver(engine.workspace, Forecast(Work(), null_space=True), work)


def _root(laplacian: Laplacian) -> Array | float:
    """From the user's columns to those that M acts on."""
    return 1.0 if laplacian.root is None else laplacian.root[:, None]


def _refuse_overflow(values: Array, alpha: Array) -> None:
    if not np.isfinite(values).all():
        raise FracpipeError(
            f"the power {alpha[abs(alpha).argmax()]:g} leads beyond 1.8e308, the largest double: "
            "scale the weights, the shift or b"
        )
