"""Grows one method's bases step by step, timing each as though it ran alone."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from fracpipe.experiment.basis import Basis, Case, diffusion
from fracpipe.experiment.greedy import greedy_shifts
from fracpipe.experiment.inner_solver import InnerSolver
from fracpipe.experiment.own_poles import Rule, RuleContext, shifts_of
from fracpipe.experiment.set_up import Context, Need
from fracpipe.experiment.timing import clock
from fracpipe.krylov.approximation import Approximation
from fracpipe.krylov.arnoldi import Arnoldi
from fracpipe.krylov.desingularization import DESINGULARIZATIONS, Inverse
from fracpipe.krylov.poles import POLE_RULES, PoleContext
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.nullspace import NullSpace
from fracpipe.routes.workspace import Workspace
from fracpipe.solver.results import Spectrum


def process_of(desingularization: str) -> str:
    """The name of its Arnoldi process. `corrected` has that of `none`, and only lifts it otherwise."""
    if desingularization == "corrected":
        return "none"
    return desingularization


class _Process:
    """An Arnoldi process, with the time that it took to reach each dimension."""

    def __init__(self, arnoldi: Arnoldi, began: float) -> None:
        self.arnoldi = arnoldi
        self.can_grow = not arnoldi.invariant
        self.seconds = [clock() - began]
        self._imaginary_part: Array | None = None

    def step(self, shift: complex, inverse: Inverse | None, shared_seconds: float) -> None:
        """The real and the imaginary part of one solution span what a pole and its conjugate add."""
        began = clock()
        arnoldi = self.arnoldi
        solved = self._imaginary_part
        self._imaginary_part = None
        if inverse:
            solved = arnoldi.problem.solve(inverse, shift, arnoldi.continuation)
            if shift.imag:
                self._imaginary_part = solved.imag
                solved = solved.real
        arnoldi.extend(solved)
        # Both are computed when they are first asked for, and that must be on this clock.
        self.can_grow = not arnoldi.invariant
        _ = arnoldi.projected
        self.seconds.append(self.seconds[-1] + shared_seconds + clock() - began)


class Growth:
    """The desingularizations of a method have the same poles, so they share each factorization.

    That ends if a rule asks for Ritz values. It gets those of one process, and the others are `abandoned`.
    `needs` is the set-up that the poles have called for.
    """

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
        time_limit: float = math.inf,
    ) -> None:
        self.needs: set[Need] = set()
        self.abandoned: set[str] = set()
        self._scale = workspace.laplacian.scale
        self._time_limit = time_limit
        poles_may_return = callable(method) or method == "auto"
        self._solver = InnerSolver(workspace, spectrum.stationary, poles_may_return=poles_may_return)
        self._poles: list[complex] = []
        self._conjugate: complex | None = None
        self._growing: list[str] = []

        null = NullSpace(workspace.laplacian, spectrum.stationary)
        self._problems = {}
        self._processes = {}
        for name in desingularizations:
            began = clock()
            self._problems[name] = DESINGULARIZATIONS[name](null, u0)
            self._processes[process_of(name)] = _Process(Arnoldi(self._problems[name]), began)

        self._guide: _Process | None = None
        self._shifts: Iterator[complex]
        if callable(method):
            context = RuleContext(spectrum, *case, self.needs, self._ritz_values)
            self._shifts = shifts_of(method, context, self._scale)
        elif method == "auto":
            began = clock()
            approximation = Approximation(null, u0, negligible=np.ones(1))
            self._guide = _Process(approximation.arnoldi, began)
            self._processes["implicit"] = self._guide
            self._shifts = greedy_shifts(
                workspace, self._solver, approximation, diffusion([case], self._scale)
            )
            self.needs.add(Need.STATIONARY)
        else:
            self._shifts = self._named_shifts(method, Context(spectrum, *case, self.needs), stride)

    def step(self, names: Sequence[str]) -> bool:
        """Add a vector to these bases. Returns whether any of them could still grow."""
        self._growing = list(filter(self._goes_on, dict.fromkeys(map(process_of, names))))
        if not self._growing:
            return False
        began = clock()
        shift, inverse = self._next_shift()
        shared_seconds = clock() - began
        self._poles.append(-shift * self._scale)
        guide = self._guide
        if guide and guide.can_grow:
            # The others take their poles from it, and so they pay for its steps too.
            guide.step(shift, inverse, shared_seconds)
            shared_seconds = guide.seconds[-1] - guide.seconds[-2]
        for name in self._growing:
            if self._processes[name] is not guide:
                self._processes[name].step(shift, inverse, shared_seconds)
        return True

    def basis(self, name: str) -> Basis:
        process = self._processes[process_of(name)]
        arnoldi = process.arnoldi
        k = max(1, arnoldi.dimension)
        return Basis(
            lift=self._problems[name].lift(arnoldi.vectors),
            projected=arnoldi.projected,
            start_norm=float(arnoldi.start_norm),
            symmetric=arnoldi.problem.symmetric,
            scale=self._scale,
            poles=np.array(self._poles[: k - 1]),
            seconds=np.array(process.seconds[:k]),
        )

    def _goes_on(self, name: str) -> bool:
        process = self._processes[name]
        return process.can_grow and process.seconds[-1] <= self._time_limit and name not in self.abandoned

    def _next_shift(self) -> tuple[complex, Inverse | None]:
        """A conjugate needs no solve of its own, and nor does a pole at infinity."""
        if self._conjugate is not None:
            shift = self._conjugate
            self._conjugate = None
            return shift, None
        shift = next(self._shifts)
        if shift.imag:
            self._conjugate = shift.conjugate()
        if shift == math.inf:
            return shift, None
        return shift, self._solver.inverse(shift)

    def _ritz_values(self) -> Array:
        self.abandoned.update(self._growing[1:])
        del self._growing[1:]
        arnoldi = self._processes[self._growing[0]].arnoldi
        if arnoldi.problem.symmetric:
            return self._scale * np.linalg.eigvalsh(arnoldi.projected)
        return self._scale * np.sort(np.linalg.eigvals(arnoldi.projected))

    def _named_shifts(self, method: str, context: Context, stride: float) -> Iterator[float]:
        def interval() -> tuple[float, float]:
            return context.lambda_2 / self._scale, context.lambda_n / self._scale

        yield from POLE_RULES[method](PoleContext(interval, context.alpha, context.t, self._scale, stride))
