"""Results that are whole vectors: f(L^T) B for a block, and the columns of f(L^T) itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from fracpipe.families.models import Diffusion, Power
from fracpipe.krylov.poles import DEPEND_ON_CASE
from fracpipe.linalg.arrays import LANES, Array
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.threads import on_this_thread
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, Starts, Task, columns, parts
from fracpipe.routes.resources import fits, refuse_unless_it_fits
from fracpipe.solver.misses import Misses
from fracpipe.solver.results import Axes, Solution

# Jumps are divided by their sum, which can double their error, and that sum is known only roughly beforehand.
# So the power is computed to this fraction of the tolerance. A margin.
FRACTION_FOR_JUMPS = 1 / 8
# A block of starts with fewer entries is quicker to handle as a dense array.
_LEAST_SPARSE_ENTRIES = 2000
# A block that keeps every thread busy takes three doubles for each entry of its results, and may take this
# fraction of the free memory.
_BYTES_PER_RESULT_ENTRY = 24
_MEMORY_FOR_A_BLOCK = 0.25


def point_sources(n: int, rows: Array) -> Starts:
    """A start for each of the rows, with mass 1 there."""
    starts = sp.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape=(n, len(rows)))
    if n * len(rows) < _LEAST_SPARSE_ENTRIES:
        return starts.toarray()
    return starts


def reporting_to(progress: Callable[[int, float], None], tol: float) -> Callable[[int, float], None]:
    """Routes report their error in multiples of the tolerance, and from any thread."""
    return on_this_thread(lambda steps, error_ratio: progress(steps, error_ratio * tol))


def solve(engine: Engine, task: Task, starts: Starts, axes: Axes) -> Solution:
    """Run the task, and report its answer as the user's `Solution`."""
    answer = _each_case(engine, task, starts)
    return reported(engine, answer, float(task.tolerance[0]), axes, task.method, task.max_steps)


def reported(
    engine: Engine, answer: Answer, tol: float, axes: Axes, method: str = "auto", max_steps: int | None = None
) -> Solution:
    """An answer in the user's shapes, with a warning if it has missed."""

    def magnitudes() -> Array | float:
        # Whoever limits the steps asks for that iterate, however poor it is.
        if max_steps:
            return math.inf
        return np.array([engine.sizes(case) for case in answer.values])

    misses = Misses(tol)
    converged = misses.note(answer.error, answer.sizes, answer.stop_reason, magnitudes)
    misses.warn()
    u = answer.values.reshape(axes.shape(nodes=True))
    shape = axes.shape(nodes=False)
    description = f"{method}, {answer.description}"
    return Solution(
        u,
        answer.error.reshape(shape)[()],
        converged.reshape(shape)[()],
        answer.steps,
        description,
        False,
        axes,
    )


def in_parts(
    engine: Engine, task: Task, starts: Callable[[slice], Starts], *, in_lanes: bool = False
) -> Iterator[tuple[slice, Answer]]:
    """The answers for a few of the task's starts at a time. At the end it warns of any miss.

    With `in_lanes` each thread gets the starts of one pass over the matrix, if there is plenty of memory.
    """
    width = LANES * engine.workspace.threads
    size = _BYTES_PER_RESULT_ENTRY * width * engine.laplacian.n * len(task.family)
    if in_lanes and fits(size, _MEMORY_FOR_A_BLOCK):
        chunks = list(parts(task.count, width))
    else:
        chunks = list(engine.in_parts(task))
    misses = Misses(float(task.tolerance[0]))
    answers = engine.run_each(task, map(starts, chunks))
    for part in chunks:
        answer = next(answers)
        misses.note(answer.error, answer.sizes, answer.stop_reason)
        yield part, answer
    misses.warn()


def jump_probabilities(engine: Engine, row: int, axes: Axes, tol: float) -> Solution:
    """Where a jump from the node `row` lands: that row of -L^alpha off the diagonal, over its sum."""
    laplacian = engine.laplacian
    family = Power(axes.parameters["alpha"].ravel())
    # That sum is the rate of leaving, which is near the degree to the power alpha.
    likely_rate = family(laplacian.degree[row : row + 1] * laplacian.scale)[:, 0]
    tolerance = tol * likely_rate * FRACTION_FOR_JUMPS
    answer = engine.run(Task(family, tolerance), point_sources(laplacian.n, np.array([row])))
    jumps = np.maximum(-answer.values[..., 0], 0)
    jumps[:, row] = 0
    rate = jumps.sum(axis=1)
    error = 2 * answer.error[:, 0] / rate
    reason = "the rate of leaving the node is small"
    if (answer.error[:, 0] > tolerance).any():
        reason = answer.stop_reason
    misses = Misses(tol)
    converged = misses.note(error, 1.0, reason)
    misses.warn()
    shape = axes.shape(nodes=False)
    return Solution(
        (jumps / rate[:, None]).reshape(*shape, -1),
        error.reshape(shape)[()],
        converged.reshape(shape)[()],
        answer.steps,
        f"auto, {answer.description}",
        False,
        axes,
    )


def _each_case(engine: Engine, task: Task, starts: Starts) -> Answer:
    """Run the task, with its cases apart where they cannot share the work.

    At t = 0 nothing moves, and under some rules each case has poles of its own.
    """
    family = task.family
    own_poles = task.method in DEPEND_ON_CASE
    if not isinstance(family, Diffusion) or (family.rate.all() and not own_poles):
        return engine.run(task, starts)
    refuse_unless_it_fits(2 * len(family) * starts.shape[0] * starts.shape[1])
    values = np.repeat(columns(starts)[None], len(family), axis=0)
    error = np.zeros((len(family), starts.shape[1]))
    whole = Answer(values, error, 0, "nothing moves", sizes=engine.sizes(starts))
    moving = np.flatnonzero(family.rate)
    if not len(moving):
        return whole
    for cases in moving[:, None] if own_poles else [moving]:
        part = replace(task, family=family.select(cases), tolerance=task.tolerance[cases])
        answer = engine.run(part, starts)
        values[cases] = answer.values
        error[cases] = answer.error
        # Rounding is the default reason, so any other says more.
        stop = whole.stop if answer.stop is Stop.ROUNDING else answer.stop
        whole = replace(answer, values=values, error=error, steps=max(whole.steps, answer.steps), stop=stop)
    return whole
