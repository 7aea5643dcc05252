"""Grows one method's bases step by step, timing each as though it ran alone."""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from fracpipe.experiment.own_poles import Rule, RuleContext, shifts_of
from fracpipe.families.models import Diffusion
from fracpipe.krylov import desingularization as problems
from fracpipe.krylov.approximation import Approximation
from fracpipe.krylov.arnoldi import Arnoldi
from fracpipe.krylov.desingularization import Lift
from fracpipe.krylov.poles import POLE_RULES, PoleContext
from fracpipe.krylov.small import Decomposition, decompose
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.interface import Task
from fracpipe.routes.krylov import KrylovRoute, adaptive_shifts
from fracpipe.routes.workspace import Workspace
from fracpipe.solver.results import Spectrum

Case = tuple[float, float]

_SOLVE_TOLERANCE = 1e-13
_STEPS_PER_PLAN = 4

# A run has one thread, whose processor time other work hardly changes. Windows counts it too coarsely.
clock = time.perf_counter if sys.platform == "win32" else time.thread_time


def diffusion(cases: Sequence[Case], scale: float) -> Diffusion:
    alpha, t = np.array(cases, dtype=np.float64).T
    return Diffusion(alpha, t).scaled(scale)


@dataclass(frozen=True)
class Basis:
    """All that is needed to form any iterate, for any case. `seconds` is the time to reach each dimension."""

    lift: Lift
    projected: Array
    start_norm: float
    symmetric: bool
    scale: float
    mass: float
    poles: Array
    seconds: Array

    def iterate(self, k: int, case: Case) -> Array:
        return self.iterates(self.coordinates(self.decomposition(k), [case]), case)[0]

    def decomposition(self, k: int) -> Decomposition | None:
        """Of H at dimension k. There is none if the start is the steady state."""
        if not self.start_norm:
            return None
        return decompose(self.projected[:k, :k], np.eye(1, k)[0] * self.start_norm, symmetric=self.symmetric)

    # An iterate may overflow while H has a stray eigenvalue. That is its true error, and no fault.
    @np.errstate(over="ignore", invalid="ignore")
    def coordinates(self, small: Decomposition | None, cases: Sequence[Case]) -> Array:
        """f(H) c, as a row for each case."""
        return small.evaluate(diffusion(cases, self.scale)) if small else np.zeros((len(cases), 1))

    @np.errstate(over="ignore", invalid="ignore")
    def iterates(self, coordinates: Array, case: Case) -> Array:
        """The iterate for each row of coordinates."""
        offset = self.lift.offset
        if self.lift.theta is not None:
            offset = offset * (1 - diffusion([case], self.scale)(np.array([self.lift.theta]))[0, 0])
        vectors = self.lift.vectors[: coordinates.shape[1]]
        return np.asarray(offset + coordinates[:, : len(vectors)] @ vectors)


def process_of(desingularization: str) -> str:
    """The name of its Arnoldi process. `corrected` has that of `none`, and only lifts it otherwise."""
    return "none" if desingularization == "corrected" else desingularization


class Growth:
    """The desingularizations of a method have the same poles, so they share each factorization."""

    def __init__(
        self,
        workspace: Workspace,
        spectrum: Spectrum,
        u0: Array,
        desingularizations: Sequence[str],
        *,
        method: str | Rule,
        case: Case,
        stride: float = PoleContext.stride,
    ) -> None:
        self._workspace, self._mass = workspace, float(u0.sum())
        null, scale = NullSpace(workspace.laplacian, spectrum.stationary), workspace.laplacian.scale
        self._problems = {name: problems.DESINGULARIZATIONS[name](null, u0) for name in desingularizations}
        self._arnoldi = {process_of(name): Arnoldi(problem) for name, problem in self._problems.items()}
        self._seconds = {name: [0.0] for name in self._arnoldi}
        self._poles: list[float] = []
        self._solver = workspace.direct or workspace.iterative
        self._guide: Arnoldi | None = None
        if method == "auto":
            guide = Approximation(null, u0, negligible=np.ones(1))
            self._guide = self._arnoldi["implicit"] = guide.arnoldi
            self._problems["implicit"], self._seconds["implicit"] = guide.arnoldi.problem, [0.0]
            self._shifts = self._adaptive_shifts(guide, diffusion([case], scale))
        elif callable(method):
            self._shifts = shifts_of(method, RuleContext(spectrum.lambda_2, spectrum.lambda_n, *case), scale)
        else:
            interval = spectrum.lambda_2 / scale, spectrum.lambda_n / scale
            context = PoleContext(lambda: interval, *case, scale, stride)
            self._shifts = POLE_RULES[method](context) if spectrum.lambda_n else iter(())

    def step(self, names: Sequence[str]) -> bool:
        """Add a vector to these bases. Returns whether any of them could still grow."""
        growing = {
            name: self._arnoldi[name] for name in map(process_of, names) if not self._arnoldi[name].invariant
        }
        if not growing:
            return False
        if self._guide and not self._guide.invariant:
            growing["implicit"] = self._guide
        began = clock()
        shift = next(self._shifts)
        solve = None if shift == math.inf else self._solver.prepare(shift)
        shared = clock() - began
        self._poles.append(-shift * self._workspace.laplacian.scale)
        for name, arnoldi in growing.items():
            began = clock()
            arnoldi.step(shift, solve, _SOLVE_TOLERANCE)
            self._seconds[name].append(self._seconds[name][-1] + shared + clock() - began)
        return True

    def basis(self, name: str) -> Basis:
        arnoldi = self._arnoldi[process_of(name)]
        k = max(1, arnoldi.dimension)
        return Basis(
            lift=self._problems[name].lift(arnoldi.vectors),
            projected=arnoldi.projected,
            start_norm=float(arnoldi.start_norm),
            symmetric=arnoldi.problem.symmetric,
            scale=self._workspace.laplacian.scale,
            mass=self._mass,
            poles=np.array(self._poles[: k - 1]),
            seconds=np.array(self._seconds[process_of(name)][:k]),
        )

    def _adaptive_shifts(self, guide: Approximation, family: Diffusion) -> Iterator[float]:
        """The poles that the Krylov route would choose, from the error bound of the implicit run."""
        workspace, task = self._workspace, Task(family, np.array([_SOLVE_TOLERANCE]))
        while True:
            # Every solve here is to full accuracy, and the stationary vector is given.
            expected = KrylovRoute.forecast(workspace, task, 1)._replace(
                bits=-math.log2(_SOLVE_TOLERANCE), null_space=False
            )
            context = with_cheapest_solver(workspace, expected, lambda context: (context, True))
            self._solver, bound = (
                context.solver if context.factoring else workspace.iterative,
                guide.estimate(family).bound,
            )
            yield from islice(
                adaptive_shifts(context, workspace.region, bound.distance, bound.demand[0]), _STEPS_PER_PLAN
            )
