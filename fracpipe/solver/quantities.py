"""Quantities that reduce f(L^T) b to a few numbers, so that no whole block of results is ever held."""

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Expansion, Task
from fracpipe.solver.limit import limit
from fracpipe.solver.misses import Misses
from fracpipe.solver.vectors import in_parts, point_sources

_TIMES_TRIED_AT_ONCE = 7
_SLOWEST_MODE = 1e-254  # Of M. Beyond it, a series would need shifts that doubles cannot hold.


def return_probability(engine: Engine, family: Diffusion, rows: Array, tol: float) -> Array:
    """By case and row."""
    found, n = np.empty((len(family), len(rows))), engine.laplacian.n
    task = Task(family, np.full(len(family), tol), len(rows))
    for part, answer in in_parts(engine, task, lambda part: point_sources(n, rows[part])):
        found[:, part] = answer.values[:, rows[part], np.arange(part.stop - part.start)]
    return np.clip(found, 0, 1)


def distance_from_limit(engine: Engine, family: Diffusion, block: Array, tol: float) -> Array:
    """By case and start."""
    found, limits = np.empty((len(family), block.shape[1])), limit(engine, block, tol)
    task = Task(family, np.full(len(family), tol), block.shape[1])
    for part, answer in in_parts(engine, task, lambda part: block[:, part]):
        for row, values in zip(found, answer.values, strict=True):
            row[part] = abs(values - limits[:, part]).sum(axis=0)
    return found


def mixing_times(engine: Engine, block: Array, alphas: Array, threshold: float) -> Array:
    """By alpha and start."""
    return np.array([[_mixing_time(engine, u0, alpha, threshold) for u0 in block.T] for alpha in alphas])


def _mixing_time(engine: Engine, u0: Array, alpha: float, threshold: float) -> float:
    """Narrow a span of times about the crossing, and then find it on the terms that served that span."""
    from scipy.optimize import brentq  # Loading it takes longer than most solves.

    relative = threshold / (abs(u0).sum() or threshold)
    if relative < 1e-10:
        raise FracpipeError(
            f"the threshold {threshold:g} is lost in rounding: take 1e-10 of the mass or more"
        )
    tol = min(max(1e-6 * relative, 1e-11), 1e-8)
    end, misses = limit(engine, u0[:, None], tol)[:, 0], Misses(tol)
    if abs(u0 - end).sum() <= threshold:
        return 0.0

    def family(times: Array) -> Diffusion:
        return Diffusion(np.full(len(times), alpha), times)

    first = min(engine.laplacian.scale**-alpha, 1e284)
    latest = min(first * max(_SLOWEST_MODE**-alpha, 1e6), 1e290)
    early, late = first, first * 1e6
    while True:
        times = np.geomspace(early, late, _TIMES_TRIED_AT_ONCE)
        answer = engine.run(Task(family(times), np.full(len(times), tol), expand=True), u0[:, None])
        passed = np.count_nonzero(abs(answer.values[..., 0] - end).sum(axis=1) > threshold)
        if passed == len(times):
            if late >= latest:
                raise FracpipeError(f"the distance does not fall to {threshold:g} by the time {latest:g}")
            early, late = late / 1.01, min(late * min(late / first, 1e100), latest)
        elif passed and times[1] > 11 * times[0]:
            early, late = times[passed - 1] / 1.01, times[passed] * 1.01
        else:
            break
    expansion = answer.expansion
    assert isinstance(expansion, Expansion)

    def above(t: float) -> float:
        return float(abs(expansion(family(np.array([t])))[0][0] - end).sum()) - threshold

    found = float(
        brentq(
            above, times[passed - 1] / 1.001 if passed else 0, times[passed] * 1.001, xtol=1e-300, rtol=1e-10
        )
    )
    # Between the times that it was made for, an expansion may be a little less accurate.
    misses.note(expansion(family(np.array([found])))[1] / 10, answer.sizes, answer.stop_reason)
    misses.warn()
    return found
