"""Runs a model with ever smaller tolerances, until two runs agree. Their difference is the error estimate."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.evolution.explicit import Explicit, Slope, is_stiff, slope_by_products
from fracpipe.evolution.model import Model
from fracpipe.evolution.radau import Radau
from fracpipe.evolution.spread import FINEST_ACCURACY, Spread
from fracpipe.evolution.subspace import Subspace
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import HUGE, TINY, Array
from fracpipe.linalg.stopping import Stop
from fracpipe.routes.interface import Answer

# The first run's steps get the whole tolerance, and each further run's so many times less: at least, and at
# most. A run must only halve the error of the one before it, so the first is a wide margin.
_TIGHTENING, _MOST_TIGHTENING = 10, 1000
# Beyond the first, the steps' estimates mean little, and beyond the second they see mostly rounding.
_LOOSEST_STEP, _TIGHTEST_STEP = 1e-4, 2e-14
# Over the whole run, the products may add this share of the tolerance of the second run's steps.
_SHARE_OF_THE_PRODUCTS = 2
# The first two runs share their products. Those keep this much room above the finest accuracy, so that
# a third run can show their error.
_ROOM_FOR_A_CHECK = 10
# A tighter run takes about half as many steps again. At so many times as many, it is fighting rounding.
_MOST_STEPS_OVER_LAST, _STEPS_IN_ANY_CASE = 10, 100
_STEPS_BETWEEN_CHOICES = 8
_SAME_TIME = 0.01  # Two runs that break down within this share of the time confirm each other.
_DEEPEST_FALL = 1e-30  # Each e-fold takes a step, so a decay is followed only to this share of its peak.
_PROBES = 9  # the times at which a zero state's slope is looked at, for a scale


class Run(NamedTuple):
    """`states` is by time, species and node. They are good up to the time `reached`."""

    states: Array
    reached: float
    steps: int
    methods: str
    failure: str = ""


def integrate(
    model: Model, u0: Array, times: Array, tol: float, progress: Callable[[float, int], None] | None
) -> Answer:
    """For rising times, of which the last is positive. The error is an estimate."""
    end, slope = float(times[-1]), cache(partial(slope_by_products, model))
    tolerance = min(max(tol, _TIGHTENING * _TIGHTEST_STEP), _LOOSEST_STEP)
    accuracy = _SHARE_OF_THE_PRODUCTS * tolerance / _TIGHTENING / (end * model.fastest_spread + 1)
    subspace = Subspace(Spread(model, max(accuracy, _ROOM_FOR_A_CHECK * FINEST_ACCURACY)))
    vanished = _DEEPEST_FALL * abs(u0).sum()
    last, answer, number, tightening, earlier_products = None, None, 1, float(_TIGHTENING), 0.0
    while True:
        most = _MOST_STEPS_OVER_LAST * last.steps + _STEPS_IN_ANY_CASE if last and answer else math.inf
        run = _run(subspace, slope, u0, times, tolerance, most, partial(_report, progress, number))
        final, products = tolerance <= _TIGHTEST_STEP, subspace.spread.error
        if run.failure and (final or (last and last.failure and _about_equal(run.reached, last.reached))):
            raise FracpipeError(run.failure)
        if last and last.reached == run.reached == end:
            # The difference shows the products' errors only if the earlier run had larger ones.
            unseen = (
                tolerance
                + result_rounding(u0.shape[1])
                + (products > earlier_products / 2) * products * times
            )
            answer = _compared(run, last, unseen, number, vanished)
            excess = _excess(answer, tol, vanished)
            # The difference is the earlier run's error. The next run aims at half of the tolerance.
            tightening = min(max(2 * excess / tightening, _TIGHTENING), _MOST_TIGHTENING)
            final |= excess <= 1
        if final or (run.reached < end and not run.failure):
            return answer or _compared(run, run, times + math.inf, number, vanished)
        if last:
            subspace, earlier_products = (
                Subspace(Spread(model, subspace.spread.accuracy / tightening)),
                products,
            )
        last, tolerance, number = run, max(tolerance / tightening, _TIGHTEST_STEP), number + 1


def _excess(answer: Answer, tol: float, vanished: float) -> float:
    """How many times too large the error is, at the times when the solution has not vanished."""
    excess = answer.error.sum(axis=1, keepdims=True) / (tol * answer.sizes + TINY)
    return float(excess.max(where=answer.sizes >= vanished, initial=0))


def _report(progress: Callable[[float, int], None] | None, number: int, t: float) -> None:
    if progress:
        progress(float(t), number)


def _about_equal(one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_TIME * one


def _compared(run: Run, coarse: Run, unseen: Array, number: int, vanished: float) -> Answer:
    """`unseen` is, for each time, the relative error that the two runs may have in common."""
    sizes = abs(run.states).sum(axis=2)
    error = abs(run.states - coarse.states).sum(axis=2) + unseen[:, None] * sizes
    description = f"{run.methods}, {number} runs"
    total = sizes.sum(axis=1, keepdims=True)
    stop = Stop.VANISHED if (total < vanished).any() else Stop.STALLED
    return Answer(run.states.swapaxes(1, 2), error, run.steps, description, stop, sizes=total)


def _run(
    subspace: Subspace,
    slope: Callable[[], Slope],
    u0: Array,
    times: Array,
    tolerance: float,
    most_steps: float,
    report: Callable[[float], None],
) -> Run:
    model, end, methods = subspace.spread.model, float(times[-1]), dict[str, None]()
    states, t, u, done = np.empty((len(times), u0.size)), 0.0, u0, int(times[0] == 0)
    states[:done], size, largest, steps, failure = u0.ravel(), abs(u0).sum(), 0.0, 0, ""
    depth = tolerance if model.reaction else _DEEPEST_FALL
    scale_of_zero = cache(partial(_scale_of_zero, model, end))
    stepper: Explicit | Radau | None = None
    while t < end and steps < most_steps and not failure:
        if not steps % _STEPS_BETWEEN_CHOICES:
            stepper = _chosen(stepper, subspace, slope, t, u, end)
        assert stepper
        methods["Radau collocation in a subspace" if isinstance(stepper, Radau) else "DOP853"] = None
        # A reaction may round at the scale of the peak, so only the tighter runs follow u far below that.
        largest = max(largest, size)
        stepped = stepper.step(tolerance, max(depth * largest, TINY / tolerance) if size else scale_of_zero())
        t, u, steps = stepper.t, stepper.u.reshape(u0.shape), steps + 1
        if not (size := abs(u).sum()) < HUGE or not stepped:
            failure = _breakdown(model, t, u, size / (abs(u0).sum() or 1))
        elif (passed := int(np.searchsorted(times, t, side="right"))) > done:
            states[done:passed] = stepper.u if times[done] == t else stepper.between(times[done:passed])
            done = passed
        report(t)
    return Run(states.reshape(-1, *u0.shape), t, steps, " and ".join(methods), failure)


def _chosen(
    stepper: Explicit | Radau | None,
    subspace: Subspace,
    slope: Callable[[], Slope],
    t: float,
    u: Array,
    end: float,
) -> Explicit | Radau:
    """The method for the next steps. A fractional product is too dear for explicit ones."""
    model = subspace.spread.model
    if model.alpha < 1 or is_stiff(model, t, u, end):
        return stepper if isinstance(stepper, Radau) else Radau(subspace, t, u, end)
    return stepper if isinstance(stepper, Explicit) else Explicit(slope(), t, u, end)


def _scale_of_zero(model: Model, end: float) -> float:
    """A relative error means nothing while u is 0. It is then relative to what the sources soon make of u."""
    zero = np.zeros(model.decay.shape)
    slopes = [abs(model.slope(t, zero, zero)).sum() for t in np.linspace(0, end, _PROBES)]
    soon = end / (1 + end * (model.fastest_spread + abs(model.decay).max()))
    return soon * float(np.nan_to_num(slopes, posinf=0).max()) or 1.0


def _breakdown(model: Model, t: float, u: Array, growth: float) -> str:
    if model.reaction and model.reaction.fault and growth < HUGE**0.25:
        return model.reaction.fault
    return (
        f"the solution blows up near t = {t:.6g}, or changes too fast there for any step: "
        f"its largest entry has reached {np.nan_to_num(abs(u), nan=math.inf, posinf=math.inf).max():.3g}"
    )
