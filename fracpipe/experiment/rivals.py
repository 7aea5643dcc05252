"""The runs of a rival: any method, as a generator of iterates. It is measured and timed from outside."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from typing import TypeAlias

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.experiment.basis import Case
from fracpipe.experiment.inner_solver import InnerSolver, matrix_of, workspace_of
from fracpipe.experiment.own_code import yielded_by
from fracpipe.experiment.own_poles import shift_of
from fracpipe.experiment.reference import Reference
from fracpipe.experiment.runs import Experiment, Run, needs_of
from fracpipe.experiment.set_up import Context, Need
from fracpipe.experiment.timing import Clock, clock
from fracpipe.linalg.arrays import Array
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.routes.workspace import Workspace

OWN_SOLVER = "own"
"""The solver of a rival that never calls `Problem.solve`."""


class Problem(Context):
    """What a rival is to solve: exp(-t matrix^alpha) u0. Its arrays are its own, and it may change them."""

    def __init__(
        self, experiment: Experiment, workspace: Workspace, u0: Array, case: Case, needs: set[Need]
    ) -> None:
        super().__init__(experiment.spectrum, *case, needs)
        self.matrix = matrix_of(workspace.laplacian)
        self.u0 = u0.copy()
        self.tolerance = experiment.tolerance
        self._stationary = experiment.spectrum.stationary.copy()
        self._solver = InnerSolver(workspace, experiment.spectrum.stationary, poles_may_return=True)
        self._scale = workspace.laplacian.scale

    @property
    def stationary(self) -> Array:
        """The null vector of the matrix, with the sum 1."""
        self._needs.add(Need.STATIONARY)
        return self._stationary

    def solve(self, pole: complex, b: Array) -> Array:
        """(matrix - pole I)^-1 b, by the inner solver of the graph's other methods."""
        self._needs.add(Need.SOLVER)
        b = np.asarray(b)
        if b.shape != self._stationary.shape:
            raise FracpipeError(f"solve takes a vector of length {len(self._stationary)}, not {b.shape}")
        shift = shift_of(pole, self._scale, "the pole")
        if shift == math.inf:
            raise FracpipeError("solve takes a finite pole")
        inverse = self._solver.inverse(shift)
        x = inverse(b.real)
        if np.iscomplexobj(b):
            x = x + 1j * inverse(b.imag)
        return x / self._scale


Rival: TypeAlias = Callable[[Problem], Iterable[object]]


def run_rival(
    experiment: Experiment,
    fresh_rival: Callable[[], Rival],
    desingularization: str,
    case: Case,
    reference: Reference,
    clock: Clock = clock,
) -> Run:
    """The desingularization is `none`, `corrected` or `implicit`. The others would change the matrix."""
    trace = experiment.new_trace(reference, desingularization)
    needs = needs_of(desingularization)
    workspace = workspace_of(experiment.graph, experiment.order)

    def timed_iterates() -> Iterator[tuple[Array, float]]:
        u0 = experiment.u0
        if desingularization == "implicit":
            u0 = u0 - u0.sum() * experiment.spectrum.stationary
        problem = Problem(experiment, workspace, u0, case, needs)
        return _timed(yielded_by(fresh_rival(), problem, "the rival failed"), len(u0), clock)

    kept = {}
    masses = []
    with single_threaded_blas(), np.errstate(all="ignore"):
        for step, (u, seconds) in enumerate(timed_iterates(), 1):
            if desingularization != "none":
                # As in the paper's (6.3). For `implicit`, this also adds the limit that the start lacks.
                u += (experiment.u0.sum() - u.sum()) * experiment.spectrum.stationary
            trace.record(u, seconds)
            if step <= experiment.max_steps:
                masses.append(u.sum())
                kept[step] = u
                if (step - 1) % experiment.keep:
                    del kept[step - 1]
            if not trace.goes_on:
                break
        # That pass is no timing, since it has paid for whatever the rival imports or compiles on first use.
        for _ in range(experiment.timings):
            again = [seconds for _, seconds in islice(timed_iterates(), trace.timed_step)]
            trace.timings.append(again[-1])
            trace.saved = np.subtract(trace.seconds[: len(again)], again)

    return Run(
        iterates=np.array(list(kept.values())),
        kept_steps=np.array(list(kept)),
        errors=np.array(trace.errors[: trace.stored_steps]),
        mass_drift=abs(np.array(masses) - experiment.u0.sum()),
        poles=np.full(trace.stored_steps - 1, np.nan),
        steps_to_tolerance=trace.steps_to_tolerance,
        timing=experiment.timing(trace, needs),
        solver=experiment.solver if Need.SOLVER in needs else OWN_SOLVER,
    )


def _timed(yielded: Iterator[object], n: int, clock: Clock) -> Iterator[tuple[Array, float]]:
    """Each iterate, with the time that the rival has taken so far. Its clock stands still in between."""
    seconds = 0.0
    step = 0
    began = clock()
    for step, value in enumerate(yielded, 1):
        seconds += clock() - began
        yield _as_iterate(value, n, step), seconds
        began = clock()
    if not step:
        raise FracpipeError("the rival yielded no iterate")


def _as_iterate(value: object, n: int, step: int) -> Array:
    """A copy, since the rival may go on to change its vector in place."""
    name = f"the rival's iterate {step}"
    try:
        u = np.asarray(value)
    except (ValueError, TypeError):
        u = np.asarray(None)
    if u.dtype.kind == "c":
        raise FracpipeError(f"{name} is complex; yield its real part")
    if u.dtype.kind not in "fiu":
        raise FracpipeError(f"{name} is no array of numbers, but a {type(value).__name__}")
    if u.shape != (n,):
        raise FracpipeError(f"{name} has the shape {u.shape}; yield a vector of length {n} for each step")
    if not np.isfinite(u).all():
        raise FracpipeError(f"{name} has entries that are NaN or infinite")
    return u.astype(np.float64)
