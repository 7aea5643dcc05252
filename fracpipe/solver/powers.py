"""(L^T + shift I)^alpha b for any real alpha. docs/methods/powers.md has the derivation of the bounds.

The whole part of alpha takes products or solves, and the rest is a family for the engine.
"""

import math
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

# Of the tolerance: what the solves of a negative power may add, and the stationary vector. These are margins.
_FRACTION_OF_THE_SOLVES, _FRACTION_OF_THE_LIMIT = 1e-2, 1e-3
# For a tolerance nearer to the rounding of a result than this, every route would be tried in vain.
_ROOM_ABOVE_ROUNDING = 3


class _WholePower(NamedTuple):
    """Columns in the user's units. Their `error` is for the rest of the power to magnify.

    The `residual_error`, by case and column, is already that of the result.
    """

    values: Array
    error: Array
    residual_error: Array | float
    steps: int
    description: str


def power(engine: Engine, block: Array, alpha: Array, shifts: Array, tol: float) -> Answer:
    """The cases are by alpha and then by shift. The answer's `sizes` are what `tol` is relative to."""
    refuse_unless_it_fits(2 * alpha.size * shifts.size * block.size)
    values = np.empty((len(alpha), len(shifts), *block.shape))
    error, sizes = np.empty((2, len(alpha), len(shifts), block.shape[1]))
    answers = []
    for column, shift in enumerate(shifts.tolist()):
        whole = np.maximum(np.ceil(alpha), 0) if shift else np.floor(alpha)
        for own, exact in sorted(set(zip(whole.tolist(), (whole == alpha).tolist(), strict=True))):
            cases = (whole == own) & ((whole == alpha) == exact)
            answers.append(answer := _with_whole_part(engine, block, alpha[cases], int(own), shift, tol))
            values[cases, column], error[cases, column] = answer.values, answer.error
            sizes[cases, column] = answer.sizes
    return Answer(
        values.reshape(-1, *block.shape),
        error.reshape(-1, block.shape[1]),
        max(answer.steps for answer in answers),
        "; ".join(dict.fromkeys(answer.description for answer in answers)),
        next((answer.stop for answer in answers if (answer.error > tol * answer.sizes).any()), Stop.ROUNDING),
        sizes=sizes.reshape(-1, block.shape[1]),
    )


def _with_whole_part(
    engine: Engine, block: Array, alpha: Array, whole: int, shift: float, tol: float
) -> Answer:
    laplacian, rest = engine.laplacian, alpha - whole
    if shift or alpha[0] > 0:
        first = _products(laplacian, block, whole, shift)
    else:
        first = _solves(engine, block, alpha, tol)
    _refuse_overflow(first.values, alpha)
    family: FractionalFamily = InversePower(-rest, shift) if shift else Power(rest)
    factor = np.power(shift, rest) if shift else np.ones(len(rest))
    gain = factor if shift or not rest[0] else family.scaled(laplacian.scale).gain()
    _refuse_overflow(gain, alpha)
    inherited = np.outer(gain, first.error) + first.residual_error
    # Where b has a part outside the null space, a negative power shrinks that by no more than this.
    largest = 2 * laplacian.radius * laplacian.scale + shift
    least = np.outer(np.power(largest or 1.0, np.minimum(alpha, 0)), engine.sizes(block))
    # At first, the result of a negative power is taken to be as large as the rest of the power can make it.
    expected = gain if alpha[0] < 0 else ((least + TINY) / (engine.sizes(first.values) + TINY)).min(axis=1)
    tolerance = tol * np.minimum(expected, gain) / factor
    floor = _ROOM_ABOVE_ROUNDING * result_rounding(laplacian.n) if shift else TINY

    def attempt(fraction: float, starts: Array) -> Answer:
        b = first.values[:, starts]
        answer = Answer(b[None].repeat(len(rest), axis=0), 0 * least[:, starts], 0, "")
        if rest[0]:
            answer = engine.run(Task(family, np.maximum(fraction * tolerance, floor), len(starts)), b)
        _refuse_overflow(values := factor[:, None, None] * answer.values, alpha)
        return replace(
            answer,
            values=values,
            error=factor[:, None] * answer.error + inherited[:, starts],
            steps=first.steps + answer.steps,
            description=", then ".join(filter(None, [first.description, answer.description]))
            or "nothing moves",
            sizes=np.maximum([engine.sizes(case) for case in values], least[:, starts]),
        )

    return (
        relative_to_result(attempt, block.shape[1], tol) if rest[0] else attempt(1, np.arange(block.shape[1]))
    )


def _products(laplacian: Laplacian, block: Array, count: int, shift: float) -> _WholePower:
    """(L^T + shift I)^count on each column."""
    norm, root = laplacian.norm, _root(laplacian)
    v, gain = block * root, 2 * laplacian.radius * laplacian.scale + shift
    error = EPSILON * norm(v) * (laplacian.root is not None)
    for _ in range(count):
        image = laplacian.scale * laplacian.multiply(v.T).T
        v, error = image + shift * v, gain * error + FEW_ROUNDINGS * (norm(image) + shift * norm(v))
        if not np.isfinite(error).all():
            break
    values = v / root if np.isfinite(error).all() else v + math.inf
    return _WholePower(values, error, 0.0, count, "products" if count else "")


def _solves(engine: Engine, block: Array, alpha: Array, tol: float) -> _WholePower:
    """The pseudoinverse, to the power -floor(alpha), on each column. Its power 0 is I - P."""
    laplacian, count, root = engine.laplacian, -math.floor(alpha[0]), _root(engine.laplacian)
    if not laplacian.entries:
        return _WholePower(0 * block, np.zeros(block.shape[1]), 0.0, 0, "no edges")
    null = auxiliary_solves.null_space(engine.workspace, FEW_ROUNDINGS, enough=_FRACTION_OF_THE_LIMIT * tol)
    start, start_error = moving_part(null, block * root)
    if not count:
        return _WholePower(start / root, start_error, 0.0, 0, "the limit")

    def work(context: SolveContext) -> tuple[_WholePower, bool]:
        inverse, v, error, accurate = Pseudoinverse(null, context.solver), start, start_error, True
        total = np.zeros((len(alpha), block.shape[1]))
        for done in range(count):
            x, residual, reached = inverse(v, _FRACTION_OF_THE_SOLVES * tol / count)
            gains = [inverse.power_gain(-own - done) * np.power(laplacian.scale, own + done) for own in alpha]
            total += np.where(error + residual > 0, np.outer(gains, error + residual), 0)
            (v, error), accurate = moving_part(null, x / laplacian.scale), accurate and reached
            if context.solver.cut_short or not np.isfinite(v).all():
                break
        return _WholePower(v / root, error, total, count, f"grounded solves, {context}"), accurate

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
