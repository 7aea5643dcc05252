"""Results that are whole vectors: f(L^T) B for a block, and the columns of f(L^T) itself."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from fracpipe.families.models import Diffusion, Power
from fracpipe.krylov.poles import DEPEND_ON_CASE
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.bindings import LANES
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.threads import on_this_thread
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer, Starts, Task, columns, parts
from fracpipe.routes.resources import fits, refuse_unless_it_fits
from fracpipe.solver.misses import Misses
from fracpipe.solver.results import Axes, Solution


def point_sources(n: int, rows: Array) -> Starts:
    """A start for each of the rows, with mass 1 there."""
    starts = sp.csc_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape=(n, len(rows)))
    return starts.toarray() if n * len(rows) < 2000 else starts


def reporting_to(progress: Callable[[int, float], None], tol: float) -> Callable[[int, float], None]:
    """Routes report their error in multiples of the tolerance, and from any thread."""
    return on_this_thread(lambda steps, error_ratio: progress(steps, error_ratio * tol))


def solve(engine: Engine, task: Task, starts: Starts, axes: Axes) -> Solution:
    answer = _each_case(engine, task, starts)
    return reported(engine, answer, float(task.tolerance[0]), axes, task.method, task.max_steps)


def reported(
    engine: Engine, answer: Answer, tol: float, axes: Axes, method: str = "auto", max_steps: int | None = None
) -> Solution:
    """In the user's shapes, with a warning if it has missed."""

    def magnitudes() -> Array | float:
        # Whoever limits the steps asks for that iterate, however poor it is.
        return math.inf if max_steps else np.array([engine.sizes(case) for case in answer.values])

    misses = Misses(tol)
    converged = misses.note(answer.error, answer.sizes, answer.stop_reason, magnitudes)
    misses.warn()
    u, shape = answer.values.reshape(axes.shape(nodes=True)), axes.shape(nodes=False)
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
    misses, width = Misses(float(task.tolerance[0])), LANES * engine.workspace.threads
    roomy = in_lanes and fits(24 * width * engine.laplacian.n * len(task.family), 0.25)
    chunks = list(parts(task.count, width) if roomy else engine.in_parts(task))
    answers = engine.run_each(task, map(starts, chunks))
    for part in chunks:
        answer = next(answers)
        misses.note(answer.error, answer.sizes, answer.stop_reason)
        yield part, answer
    misses.warn()


def kernel(
    engine: Engine,
    task: Task,
    rows: Array,
    axes: Axes,
    keep: int | None,
    progress: Callable[[int, int], None] | None,
) -> Solution:
    n, cases, shape = engine.laplacian.n, len(task.family), axes.shape(nodes=False)
    if keep is None and progress is None:
        refuse_unless_it_fits(cases * n * len(rows))
        return solve(engine, task, point_sources(n, rows), axes)
    height = min(keep or n, n)
    refuse_unless_it_fits((2 if keep else cases) * height * len(rows))
    values = np.empty((len(rows), height) if keep else (cases, n, len(rows)))
    places = np.empty(values.shape if keep else 0, dtype=np.int32 if values.size < 2**31 else np.int64)
    error, steps, descriptions = np.empty((cases, len(rows))), 0, dict[str, None]()
    for part, answer in in_parts(engine, task, lambda part: point_sources(n, rows[part])):
        error[:, part], steps = answer.error, max(steps, answer.steps)
        descriptions[answer.description] = None
        if keep:
            for start, column in enumerate(answer.values[0].T, part.start):
                places[start] = np.sort(np.argpartition(column, -height)[-height:])
                values[start] = column[places[start]]
        else:
            values[..., part] = answer.values
        if progress:
            progress(part.stop, len(rows))
    if keep:
        pointers = np.arange(len(rows) + 1, dtype=places.dtype) * height
        u = sp.csc_array((values.ravel(), places.ravel(), pointers), shape=(n, len(rows)))
        u.eliminate_zeros()
    else:
        u = values.reshape(axes.shape(nodes=True))
    error = error.reshape(shape)
    return Solution(
        u, error, error <= task.tolerance[0], steps, f"auto, {'; '.join(descriptions)}", False, axes
    )


def jump_probabilities(engine: Engine, row: int, axes: Axes, tol: float) -> Solution:
    laplacian, family = engine.laplacian, Power(axes.parameters["alpha"].ravel())
    # The rate of leaving, which divides the error, is near the degree to the power alpha.
    tolerance = tol * family(laplacian.degree[row : row + 1] * laplacian.scale)[:, 0] / 8
    answer = engine.run(Task(family, tolerance), point_sources(laplacian.n, np.array([row])))
    jumps = np.maximum(-answer.values[..., 0], 0)
    jumps[:, row] = 0
    rate, misses, shape = jumps.sum(axis=1), Misses(tol), axes.shape(nodes=False)
    error = 2 * answer.error[:, 0] / rate
    converged = misses.note(
        error,
        1.0,
        answer.stop_reason
        if (answer.error[:, 0] > tolerance).any()
        else "the rate of leaving the node is small",
    )
    misses.warn()
    u, description = (jumps / rate[:, None]).reshape(*shape, -1), f"auto, {answer.description}"
    return Solution(
        u, error.reshape(shape)[()], converged.reshape(shape)[()], answer.steps, description, False, axes
    )


def _each_case(engine: Engine, task: Task, starts: Starts) -> Answer:
    """At t = 0 nothing moves, and under some rules each case has poles of its own."""
    family = task.family
    if not isinstance(family, Diffusion) or (family.rate.all() and task.method not in DEPEND_ON_CASE):
        return engine.run(task, starts)
    refuse_unless_it_fits(2 * len(family) * starts.shape[0] * starts.shape[1])
    values = np.repeat(columns(starts)[None], len(family), axis=0)
    whole = Answer(
        values, np.zeros((len(family), starts.shape[1])), 0, "nothing moves", sizes=engine.sizes(starts)
    )
    moving = np.flatnonzero(family.rate)
    for cases in filter(len, moving[:, None] if task.method in DEPEND_ON_CASE else [moving]):
        answer = engine.run(
            replace(task, family=family.select(cases), tolerance=task.tolerance[cases]), starts
        )
        values[cases], whole.error[cases] = answer.values, answer.error
        steps, stop = (
            max(whole.steps, answer.steps),
            whole.stop if answer.stop is Stop.ROUNDING else answer.stop,
        )
        whole = replace(answer, values=values, error=whole.error, steps=steps, stop=stop)
    return whole
