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
_TIGHTENING, _MOST_TIGHTENING = 20, 1000
_MARGIN = 2  # on the difference of two runs, for where their errors lean the same way
# Beyond the first, the steps' estimates mean little, and beyond the second they see mostly rounding.
_LOOSEST_STEP, _TIGHTEST_STEP = 1e-4, 2e-14
# Over the whole run, the products may add this share of the tolerance.
_SHARE_OF_THE_PRODUCTS = 0.2
# The first two runs share their products. Those keep this much room above the finest accuracy, so that
# a third run can show their error.
_ROOM_FOR_A_CHECK = 10
# A tighter run takes about half as many steps again. At so many times as many, it is fighting rounding.
_MOST_STEPS_OVER_LAST, _STEPS_IN_ANY_CASE = 10, 100
# If only the end is wanted, the first run may err so many times as much within its implicit steps. That saves
# 7% of the solves on the grid of `python -m benchmarks.models`. A run that is returned gets no slack.
_SLACK = 30
_STEPS_BETWEEN_CHOICES = 8
_SAME_TIME = 0.01  # Two runs that break down within this share of the time confirm each other.
_DEEPEST_FALL = 1e-30  # Each e-fold takes a step, so a decay is followed only to this share of its peak.
_PROBES = 9  # the times at which a zero state's slope is looked at, for a scale

Stepper = Explicit | Radau


class Run(NamedTuple):
    """`states` is by time, species and node. They are good up to the time `reached`."""

    states: Array
    reached: float
    steps: int
    methods: str
    failure: str
    tolerance: float
    product_error: float


class _Comparison:
    """Judges each run by the one before it. `answer` is the latest that could be judged."""

    def __init__(self, u0: Array, times: Array, tol: float) -> None:
        self._times, self._tol, self._vanished = times[:, None], tol, _DEEPEST_FALL * abs(u0).sum()
        self._rounding, self._magnified = result_rounding(u0.shape[1]), np.zeros((len(times), len(u0)))
        self.answer: Answer | None = None

    def excess(self, run: Run, coarse: Run, number: int) -> float:
        """How many times too large the error is, at the times when the solution has not vanished."""
        sizes, difference = abs(run.states).sum(axis=2), abs(run.states - coarse.states).sum(axis=2)
        # Two runs can agree by chance, so no run is trusted to magnify its steps' errors less than any other.
        self._magnified = np.maximum(self._magnified, difference / coarse.tolerance)
        # The difference shows the products' errors only if the earlier run had larger ones.
        products = run.product_error * self._times * (run.product_error > coarse.product_error / 2)
        error = _MARGIN * np.maximum(difference, run.tolerance * self._magnified)
        error += (run.tolerance + self._rounding + products) * sizes
        total, description = sizes.sum(axis=1, keepdims=True), f"{run.methods}, {number} runs"
        stop = Stop.VANISHED if (total < self._vanished).any() else Stop.STALLED
        self.answer = Answer(run.states.swapaxes(1, 2), error, run.steps, description, stop, sizes=total)
        excess = error.sum(axis=1, keepdims=True) / (self._tol * total + TINY)
        return float(excess.max(where=total >= self._vanished, initial=0))


def integrate(
    model: Model, u0: Array, times: Array, tol: float, progress: Callable[[float, int], None] | None
) -> Answer:
    """For rising positive times. The error is an estimate."""
    if model.reaction and not np.isfinite(model.reaction(0, u0)).all():
        raise FracpipeError(model.reaction.fault)
    end, slope = float(times[-1]), cache(partial(slope_by_products, model))
    tolerance = min(max(tol, _TIGHTENING * _TIGHTEST_STEP), _LOOSEST_STEP)
    accuracy = _SHARE_OF_THE_PRODUCTS * tolerance / (end * model.fastest_spread + 1)
    subspace = Subspace(Spread(model, max(accuracy, _ROOM_FOR_A_CHECK * FINEST_ACCURACY)))
    comparison, last, number, tightening = _Comparison(u0, times, tol), None, 1, float(_TIGHTENING)
    while True:
        most = (
            _MOST_STEPS_OVER_LAST * last.steps + _STEPS_IN_ANY_CASE
            if last and comparison.answer
            else math.inf
        )
        slack = _SLACK if number == 1 and len(times) == 1 else 1
        choose = partial(_chosen, subspace, slope, end, slack)
        run = _run(subspace, choose, u0, times, tolerance, most, partial(_report, progress, number))
        final = tolerance <= _TIGHTEST_STEP or run.steps >= most
        if run.failure and (final or (last and last.failure and _about_equal(run.reached, last.reached))):
            raise FracpipeError(run.failure)
        if last and last.reached == end == run.reached and not (last.failure or run.failure):
            excess = comparison.excess(run, last, number)
            # The difference is the earlier run's error. The next run aims at half of the tolerance.
            tightening = min(max(2 * excess / tightening, _TIGHTENING), _MOST_TIGHTENING)
            final |= excess <= 1
        if final:
            unjudged = np.full(run.states.shape[:2], math.inf)
            return comparison.answer or Answer(
                run.states.swapaxes(1, 2), unjudged, run.steps, run.methods, Stop.STALLED
            )
        subspace.renew(Spread(model, subspace.spread.accuracy / tightening) if last else subspace.spread)
        last, tolerance, number = run, max(tolerance / tightening, _TIGHTEST_STEP), number + 1


def _report(progress: Callable[[float, int], None] | None, number: int, t: float) -> None:
    if progress:
        progress(float(t), number)


def _about_equal(one: float, other: float) -> bool:
    return abs(one - other) <= _SAME_TIME * one


def _run(
    subspace: Subspace,
    choose: Callable[[Stepper | None, float, Array], Stepper],
    u0: Array,
    times: Array,
    tolerance: float,
    most_steps: float,
    report: Callable[[float], None],
) -> Run:
    model, end, methods = subspace.spread.model, float(times[-1]), dict[str, None]()
    states, t, u, done = np.empty((len(times), u0.size)), 0.0, u0, 0
    size, largest, steps, failure = abs(u0).sum(), 0.0, 0, ""
    depth = tolerance if model.reaction else _DEEPEST_FALL
    scale_of_zero = cache(partial(_scale_of_zero, model, end))
    stepper: Stepper | None = None
    while t < end and steps < most_steps and not failure:
        if not steps % _STEPS_BETWEEN_CHOICES:
            stepper = choose(stepper, t, u)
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
    states, names = states.reshape(-1, *u0.shape), " and ".join(methods)
    return Run(states, t, steps, names, failure, tolerance, subspace.spread.error)


def _chosen(
    subspace: Subspace,
    slope: Callable[[], Slope],
    end: float,
    slack: float,
    stepper: Stepper | None,
    t: float,
    u: Array,
) -> Stepper:
    """The method for the next steps. A fractional product is too dear for explicit ones."""
    model = subspace.spread.model
    if model.alpha < 1 or is_stiff(model, t, u, end):
        return stepper if isinstance(stepper, Radau) else Radau(subspace, t, u, end, slack)
    return stepper if isinstance(stepper, Explicit) else Explicit(model, slope(), t, u, end)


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
