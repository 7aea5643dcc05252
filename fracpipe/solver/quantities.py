"""Quantities that reduce f(L^T) b to a few numbers, so that no whole block of results is ever held."""

from dataclasses import replace

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, Task
from fracpipe.solver.diagonal import diagonal
from fracpipe.solver.limit import limit
from fracpipe.solver.local import local_columns
from fracpipe.solver.misses import Misses
from fracpipe.solver.vectors import in_parts, point_sources

# A mixing time is found from distances that are accurate to this fraction of the threshold, but within the
# next two tolerances. A threshold below the last, relative to the mass, would be lost in their error.
_FRACTION_OF_THE_THRESHOLD = 1e-6
_TIGHTEST_TOLERANCE = 1e-11
_LOOSEST_TOLERANCE = 1e-8
_LEAST_THRESHOLD = 1e-10
# The search begins with seven times that span six decades. It narrows a span until its times are about
# a decade apart, since an expansion that was made for them then serves all times between.
_TIMES_TRIED_AT_ONCE = 7
_FIRST_SPAN = 1e6
_WIDEST_GAP = 11
# A new span reaches this far past the old times, so that a crossing at one of them is not lost in rounding.
# The bracket for the root has a smaller such margin.
_OVERLAP = 1.01
_BRACKET_MARGIN = 1.001
_TIME_TOLERANCE = 1e-10
# Between the times that it was made for, an expansion may be this many times less accurate.
_LEEWAY_BETWEEN_TIMES = 10
# The limits of doubles. For a slower mode of M, a series would need shifts that they cannot hold.
_SLOWEST_MODE = 1e-254
_LATEST_TIME = 1e290
_WIDEST_SPAN = 1e100


def return_probability(engine: Engine, family: Diffusion, rows: Array, tol: float) -> Array:
    """The diagonal entries of f(L^T) at the rows, by case and row.

    Each of three methods takes the entries that it can find cheaply and within the tolerance.
    """
    n = engine.laplacian.n
    found = np.empty((len(family), len(rows)))
    is_waiting = np.ones(len(rows), dtype=bool)
    task = Task(family, np.full(len(family), tol), len(rows))
    for columns in local_columns(engine, task, rows):
        found[:, columns.which] = columns.values[..., 0]
        is_waiting[columns.which] = False

    waiting = np.flatnonzero(is_waiting)
    whole = diagonal(engine, replace(task, count=len(waiting)))
    if whole:
        values, error = whole
        found[:, waiting] = values[:, rows[waiting]]
        waiting = waiting[~(error[:, rows[waiting]] <= tol).all(axis=0)]

    rest = rows[waiting]
    for part, answer in in_parts(
        engine, replace(task, count=len(rest)), lambda part: point_sources(n, rest[part])
    ):
        found[:, waiting[part]] = answer.values[:, rest[part], np.arange(part.stop - part.start)]
    return np.clip(found, 0, 1)


def distance_from_limit(engine: Engine, family: Diffusion, block: Array, tol: float) -> Array:
    """The 1-norm of u(t) less its limit, by case and start."""
    limits = limit(engine, block, tol)
    found = np.empty((len(family), block.shape[1]))
    task = Task(family, np.full(len(family), tol), block.shape[1])
    for part, answer in in_parts(engine, task, lambda part: block[:, part]):
        for row, values in zip(found, answer.values, strict=True):
            row[part] = abs(values - limits[:, part]).sum(axis=0)
    return found


def mixing_times(engine: Engine, block: Array, alphas: Array, threshold: float) -> Array:
    """The time at which the distance from the limit falls to the threshold, by alpha and start."""
    return np.array([[_mixing_time(engine, u0, alpha, threshold) for u0 in block.T] for alpha in alphas])


def _mixing_time(engine: Engine, u0: Array, alpha: float, threshold: float) -> float:
    """Bracket the crossing by solves, and then find it on their expansion, which takes no further solve."""
    from scipy.optimize import brentq  # Loading it takes longer than most solves.

    relative = threshold / (abs(u0).sum() or threshold)
    if relative < _LEAST_THRESHOLD:
        raise FracpipeError(
            f"the threshold {threshold:g} is lost in rounding: take {_LEAST_THRESHOLD:g} of the mass or more"
        )
    tol = min(max(_FRACTION_OF_THE_THRESHOLD * relative, _TIGHTEST_TOLERANCE), _LOOSEST_TOLERANCE)
    end = limit(engine, u0[:, None], tol)[:, 0]
    if abs(u0 - end).sum() <= threshold:
        return 0.0
    before, after, answer = _bracket(engine, u0, end, alpha, threshold, tol)
    expansion = answer.expansion
    assert expansion

    def above_threshold(t: float) -> float:
        values, _ = expansion(_diffusions(alpha, np.array([t])))
        return float(abs(values[0] - end).sum()) - threshold

    bracket = before / _BRACKET_MARGIN, after * _BRACKET_MARGIN
    # Only the relative tolerance should count, but the absolute one must be positive.
    found = float(brentq(above_threshold, *bracket, xtol=1e-300, rtol=_TIME_TOLERANCE))
    _, error = expansion(_diffusions(alpha, np.array([found])))
    misses = Misses(tol)
    misses.note(error / _LEEWAY_BETWEEN_TIMES, answer.sizes, answer.stop_reason)
    misses.warn()
    return found


def _bracket(
    engine: Engine, u0: Array, end: Array, alpha: float, threshold: float, tol: float
) -> tuple[float, float, Answer]:
    """Two times on either side of the crossing, and an answer whose expansion serves the times between them.

    The distance from the limit `end` never rises. The search begins at the time scale of the fastest mode.
    """
    first = min(engine.laplacian.scale**-alpha, _LATEST_TIME / _FIRST_SPAN)
    latest = min(first * max(_SLOWEST_MODE**-alpha, _FIRST_SPAN), _LATEST_TIME)
    early = first
    late = first * _FIRST_SPAN
    while True:
        times = np.geomspace(early, late, _TIMES_TRIED_AT_ONCE)
        task = Task(_diffusions(alpha, times), np.full(len(times), tol), expand=True)
        answer = engine.run(task, u0[:, None])
        distances = abs(answer.values[..., 0] - end).sum(axis=1)
        too_early = np.count_nonzero(distances > threshold)
        if not too_early:
            return 0.0, times[0], answer
        if too_early == len(times):
            if late >= latest:
                raise FracpipeError(f"the distance does not fall to {threshold:g} by the time {latest:g}")
            # The next span has as many decades as all before it.
            early = late / _OVERLAP
            late = min(late * min(late / first, _WIDEST_SPAN), latest)
        elif times[1] > _WIDEST_GAP * times[0]:
            early = times[too_early - 1] / _OVERLAP
            late = times[too_early] * _OVERLAP
        else:
            return times[too_early - 1], times[too_early], answer


def _diffusions(alpha: float, times: Array) -> Diffusion:
    return Diffusion(np.full(len(times), alpha), times)
