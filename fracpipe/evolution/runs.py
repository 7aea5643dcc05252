"""Runs a model with ever smaller tolerances, until two runs agree. Their difference is the error estimate."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.evolution.breaks import Breaks
from fracpipe.evolution.diffusion import FINEST_ACCURACY, DiffusionOperator
from fracpipe.evolution.explicit import diffusion_as_a_matrix
from fracpipe.evolution.model import Model
from fracpipe.evolution.steps import Run, Setting
from fracpipe.evolution.subspace import Subspace
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.stopping import Stop
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.interface import Answer

# The first run's steps get the whole tolerance, and each further run's between 20 and 1,000 times less.
# A run must only halve the error of the one before it, so 20 is a wide margin.
_TIGHTENING = 20
_MOST_TIGHTENING = 1000
# A margin on the difference of two runs, for where their errors lean the same way.
_MARGIN = 2
# A whole run often leaves this many times the tolerance of a step, however well two runs agree.
_LEAST_ERROR = 4
# The limits on a step's tolerance. Beyond the first its estimate means little, and beyond the second that
# sees mostly rounding.
_LOOSEST_STEP = 1e-4
_TIGHTEST_STEP = 2e-14
# Over the whole run, the products may add this fraction of the tolerance.
_FRACTION_OF_THE_PRODUCTS = 0.2
# Their errors add up for at most this many relaxation times of the diffusion. It is a wide margin, since
# a directed graph can mix far later than lambda_2 suggests.
_RELAXATIONS_TO_MIX = 1000
# The first two runs share their products. Those keep this much room above the finest accuracy, so that
# a third run can show their error.
_ROOM_FOR_A_CHECK = 10
# A tighter run takes about half as many steps again. One that takes ten times as many, and a few hundred
# more, is fighting rounding and is given up.
_MOST_STEPS_OVER_LAST = 10
_STEPS_IN_ANY_CASE = 300
# If only the end is wanted, the first run may err this many times as much within its implicit steps. That
# saves 7% of the solves on the grid of `python -m benchmarks.models`. A run that is returned gets no slack.
_SLACK = 30
# A species that is empty at first takes its scale from what a forcing adds in this fraction of the span.
_TIME_TO_FILL = 1e-3
# Two runs that break down within this fraction of the time confirm each other.
_SAME_TIME = 0.01
# Each e-fold takes a step, so a decay is followed only down to this fraction of the species' peak.
_DEEP = 1e-30
# A reaction may round at the scale of the peak, which no step can follow so far. So with a reaction the first
# run stops at this fraction, and so do all runs once a deep one has broken down.
_SHALLOW = 1e-5
# Two runs may both leave the same small residual out. It may add up, or grow, by this factor and still lie
# within the tolerance. Where the last run shows that it could do more, the residual is held lower.
_HARMLESS_GAIN = 30
_MOST_GAIN = -math.log(_TIGHTEST_STEP)  # in e-folds

_UNCONFIRMED = "no result could be confirmed: the steps that a check needs become too short near t = {t:.6g}"


class _Comparison:
    """Judges each run by the one before it. `answer` is the latest that could be judged."""

    def __init__(self, model: Model, u0: Array, times: Array, tol: float) -> None:
        self._model = model
        self._norms = model.norms
        self._times = times[:, None]
        self._tol = tol
        self._vanished = _DEEP * model.norms(u0).sum()
        self._rounding = result_rounding(u0.shape[1])
        self._magnified = np.zeros((len(times), len(u0)))
        self.answer: Answer | None = None

    def error_ratio(self, run: Run, coarse: Run, number: int, *, alike: bool) -> float:
        """Make `run` the answer, and return its estimated error over the error that is allowed.

        It is the `number`th run, and `coarse` is the one before it. They are `alike` if only their tolerance
        sets them apart.
        """
        sizes = self._norms(run.states)
        error = self._estimate(run, coarse, sizes, alike=alike)
        # A species that has died away beside others is measured against the depth to which it was followed.
        measures = np.maximum(sizes, _DEEP * run.peaks)
        error_ratio = (error / (self._tol * measures + TINY)).max(axis=1)
        vanished = sizes.sum(axis=1) < self._vanished
        measures[vanished] = sizes[vanished]
        stop = Stop.VANISHED if vanished.any() else Stop.STALLED
        if (run.lost > self._tol * measures).any():
            stop = Stop.TOO_FAINT
        description = f"{' and '.join(run.methods)}, {number} runs"
        self.answer = Answer(run.states.swapaxes(1, 2), error, run.steps, description, stop, sizes=measures)
        return float(error_ratio.max(where=~vanished, initial=0))

    def _estimate(self, run: Run, coarse: Run, sizes: Array, *, alike: bool) -> Array:
        """By time and species: the difference of the two runs, plus the errors that both may share."""
        tolerance = run.setting.tolerance
        difference = self._norms(run.states - coarse.states)
        # Two runs can agree by chance, so they are not trusted to magnify errors less than the pair before.
        least_difference = tolerance * self._magnified
        self._magnified = difference / coarse.setting.tolerance * alike
        # The difference shows the products' errors only if the earlier run had larger ones.
        unseen = 0.0 if run.product_error < coarse.product_error / 2 else run.product_error
        relative = _LEAST_ERROR * tolerance + self._rounding + self._of_products(unseen)
        shared = relative * sizes + np.minimum(run.lost, sizes)
        return _MARGIN * np.maximum(difference, least_difference) + shared

    def _of_products(self, error: float) -> Array:
        """By time: what products with this error add up to, until the diffusion has evened it out."""
        model = self._model
        if error * self._times[-1, 0] <= _FRACTION_OF_THE_PRODUCTS * self._tol:
            return error * self._times
        slowest = auxiliary_solves.lambda_2(model.engine.workspace, self._tol) * model.engine.laplacian.scale
        least_diffusivity = model.diffusivity[model.diffusivity > 0].min()
        relaxation = 1 / (least_diffusivity * np.power(slowest, model.alpha))
        return error * np.minimum(self._times, _RELAXATIONS_TO_MIX * relaxation)


def integrate(
    model: Model,
    u0: Array,
    times: Array,
    given_breaks: Array,
    tol: float,
    progress: Callable[[float, int], None],
) -> Answer:
    """The states at rising positive times, with an estimate of their error.

    An early error can grow, so the steps' own estimates say little of the result. Instead the whole run is
    repeated with tighter tolerances, until two runs in a row agree or no tighter one is possible.
    """
    if model.reaction and not np.isfinite(model.reaction(0, u0)).all():
        raise FracpipeError(model.reaction.fault)
    tolerance = min(max(tol, _TIGHTENING * _TIGHTEST_STEP), _LOOSEST_STEP)
    accuracy = _FRACTION_OF_THE_PRODUCTS * tolerance / (times[-1] * model.fastest_diffusion + 1)
    subspace = Subspace(DiffusionOperator(model, max(accuracy, _ROOM_FOR_A_CHECK * FINEST_ACCURACY)))
    breaks = Breaks(model.reaction, given_breaks, times, u0)
    new_run = partial(Run, subspace, cache(partial(diffusion_as_a_matrix, model)), breaks, u0, times)

    def run_with(setting: Setting, number: int) -> Run:
        run = new_run(setting)
        run.advance(lambda t: progress(t, number))
        return run

    first = Setting(
        tolerance=tolerance,
        residual_tolerance=tolerance,
        depth=_SHALLOW if model.reaction else _DEEP,
        earlier_steps=[],
        earlier_peaks=breaks.forcing * _TIME_TO_FILL * times[-1],
        scans=True,
        slack=_SLACK if len(times) == 1 else 1,
        most_steps=math.inf,
    )
    last = run_with(first, 1)
    comparison = _Comparison(model, u0, times, tol)
    depth = _DEEP
    tightening = float(_TIGHTENING)
    number = 1
    while True:
        number += 1
        diffusion = subspace.diffusion
        if number > 2:
            diffusion = DiffusionOperator(model, diffusion.accuracy / tightening)
        subspace.renew(diffusion)
        known_breaks = len(breaks)
        run = run_with(_tighter(last, tightening, depth, known_breaks), number)
        if last.complete and not run.complete and depth == _DEEP and model.reaction:
            depth = _SHALLOW
            continue
        out_of_steps = not (run.complete or run.failure)
        final = run.setting.tolerance <= _TIGHTEST_STEP or out_of_steps
        if run.failure and last.failure and abs(run.t - last.t) <= _SAME_TIME * run.t:
            raise FracpipeError(run.failure)
        if last.complete and run.complete:
            alike = len(breaks) == known_breaks and _missed_nothing(last)
            error_ratio = comparison.error_ratio(run, last, number, alike=alike)
            final |= error_ratio <= 1 and _resolves_its_gain(run)
            # The difference is the earlier run's error. The next run aims at half of the tolerance.
            needed = 2 * error_ratio * alike / tightening
            tightening = min(max(needed, _TIGHTENING), _MOST_TIGHTENING)
        if final and comparison.answer:
            return comparison.answer
        if final:
            raise FracpipeError(run.failure or last.failure or _UNCONFIRMED.format(t=run.t))
        last = run


def _tighter(last: Run, tightening: float, depth: float, pieces: int) -> Setting:
    """The setting of the run after `last`, whose span the breaks now cut into this many `pieces`."""
    tolerance = max(last.setting.tolerance / tightening, _TIGHTEST_STEP)
    setting = last.setting._replace(
        tolerance=tolerance,
        residual_tolerance=max(tolerance * _HARMLESS_GAIN / _gain(last), _TIGHTEST_STEP),
        depth=depth,
        slack=1,
    )
    if not last.complete:
        return setting._replace(earlier_steps=[], scans=True, most_steps=math.inf)
    return setting._replace(
        earlier_steps=last.step_times,
        earlier_peaks=last.peaks[-1],
        # If the second run agrees with the first, the states in which that one was searched were right.
        scans=bool(last.setting.earlier_steps),
        most_steps=_MOST_STEPS_OVER_LAST * (last.steps + pieces) + _STEPS_IN_ANY_CASE,
    )


def _gain(run: Run) -> float:
    """By how much a residual that each step leaves out could add up or grow."""
    return max(math.exp(min(run.growth.most_e_folds, _MOST_GAIN)), run.steps, _HARMLESS_GAIN)


def _resolves_its_gain(run: Run) -> bool:
    """Whether the run held its residuals low enough for the gain that it found.

    It need only come near, since its setting rested on the gain of the run before it.
    """
    needed = run.setting.tolerance * _HARMLESS_GAIN / _gain(run)
    return run.setting.residual_tolerance <= _TIGHTENING * max(needed, _TIGHTEST_STEP)


def _missed_nothing(run: Run) -> bool:
    """Whether the run's error is due to its tolerance alone, and so tells what a tighter run would leave."""
    stopped_following = run.fell_below_depth and run.setting.depth > _DEEP
    return _resolves_its_gain(run) and not stopped_following
