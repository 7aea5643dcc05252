"""One route's work on a block of starts, which it takes in groups; and the best answers of all routes."""

import math
import threading
from itertools import islice
from typing import Any

import numpy as np

from fracpipe.linalg.arrays import TINY, Array, copy_columns, groups
from fracpipe.linalg.stopping import PAUSES, Stop
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import Meter, Work
from fracpipe.routes.costs import Forecast, price
from fracpipe.routes.interface import Answer, Route, Run, SolveContext, Starts, Task, parts
from fracpipe.routes.workspace import Workspace


class Results:
    """The best answer so far for each case and start. A start is `short` while any case misses."""

    def __init__(self, task: Task, starts: Starts, sizes: Array) -> None:
        self.starts, self.sizes, self._allowed = starts, sizes, task.allowed(sizes)
        self.short, self.unanswered = np.ones((2, len(sizes)), dtype=bool)
        nothing = np.broadcast_to(0.0, (len(task.family), *starts.shape))
        self.best = Answer(nothing, self._allowed + math.inf, 0, "", Stop.BUDGET)
        self._lock, self._lacks_factors = threading.Lock(), False

    def record(self, which: Array, answer: Answer) -> bool:
        """The answer for these starts. Returns whether all of it is within the tolerance."""
        if (diverged := ~(answer.error < math.inf)).any():
            # Its values mean nothing, and must not be taken for an overflow of the true ones.
            answer.values = np.where(diverged[:, None], 0, answer.values)
            answer.error = np.where(diverged, math.inf, answer.error)
        within = (answer.error <= self._allowed[:, which]).all(axis=0)
        with self._lock:
            before = self.best.error[:, which]
            better = (answer.error < before) | self.unanswered[which]
            if better.all() and len(which) == len(self.sizes):
                self.best = answer
            elif better.any():
                self._merge(which, better, answer, missed=not within.all())
            # The want of factors is the cause of a miss, even if another route came nearer without them.
            self._lacks_factors |= answer.stop is Stop.INEXACT_SOLVES and not within.all()
            self.best.stop = Stop.INEXACT_SOLVES if self._lacks_factors else self.best.stop
            self.unanswered[which], self.short[which[within]] = False, False
        return bool(within.all())

    def _merge(self, which: Array, better: Array, answer: Answer, *, missed: bool) -> None:
        best = self.best
        best.values = np.require(best.values, requirements=["C", "W"])
        if better.all() and which[-1] - which[0] == len(which) - 1:
            copy_columns(answer.values, best.values[..., which[0] : which[-1] + 1])
        else:
            best.values[..., which] = np.where(better[:, None], answer.values, best.values[..., which])
        best.error[:, which] = np.where(better, answer.error, best.error[:, which])
        if answer.description not in best.description:
            best.description = "; then ".join(filter(None, [best.description, answer.description]))
        best.steps, best.stop = max(best.steps, answer.steps), answer.stop if missed else best.stop
        best.expansion = answer.expansion


class Attempt:
    """Its first run goes alone, and leaves a course. Later ones follow that, side by side.

    Once a run has `failed`, the attempt only takes starts that have no answer at all. One that is
    `in_reserve` waits until they all have one.
    """

    def __init__(self, route: type[Route], workspace: Workspace, task: Task, *, in_reserve: bool) -> None:
        self._route, self._workspace, self._task, self._in_reserve = route, workspace, task, in_reserve
        self.has_exact_cost, self.failed, self._has_led, self._later = (
            route.has_exact_cost,
            False,
            False,
            task.count,
        )
        self._course: Any = None
        self.enter(None)

    def enter(self, results: Results | None) -> None:
        """Go on to the next part of the task's starts, or let go of the last."""
        self._results, self._later = results, self._later - (len(results.sizes) if results else 0)
        self._open: list[tuple[Array, Route, Run]] = []

    def forecast(self) -> Forecast | None:
        """For the starts that are left, those of later parts too."""
        if not (waiting := len(self._waiting())) and self._results:
            return None
        starts, width = waiting + self._later, self._route.width
        whole = self._route.forecast(
            self._workspace, self._task, starts if self.has_exact_cost else min(starts, width)
        )
        if self.has_exact_cost or not whole:
            return whole
        runs, left = math.ceil(starts / width), [route.fraction_left() for _, route, _ in self._still_open()]
        shares = max(runs - len(left), 0) + sum(left)
        # The later a solve, the fewer bits it needs.
        bits = whole.bits * (shares - sum(share - share**2 for share in left)) / (shares + TINY)
        span = min([whole.span] + [route.span for _, route, _ in self._still_open()])
        return whole.times(shares)._replace(
            span=span,
            bits=bits,
            share=shares / runs,
            runs=runs,
            most_threads=runs if width == 1 else math.inf,
        )

    def advance(self, context: SolveContext, allowance: float, unit_costs: Work) -> list[Stop | None]:
        """Take a few runs on, each until it stops or has spent the allowance. Returns why each one did."""
        runs = self._still_open() or self._new_runs(context.threads)
        for _, route, _ in runs:
            route.context = SolveContext(
                context.solver.for_one_of(len(runs)), context.costs, max(context.threads // len(runs), 1)
            )
        with self._route.blas(self._workspace, self._task):
            stops = side_by_side(
                lambda run: self._advance(*run, allowance, unit_costs, len(runs) == 1), runs, context.threads
            )
        self._open = [run for run, stop in zip(runs, stops, strict=True) if stop in PAUSES]
        for (_, route, _), stop in zip(runs, stops, strict=True):
            self._workspace.slowest = min(self._workspace.slowest, route.slowest)
            route.accepts_inexact_solves |= stop is Stop.INEXACT_SOLVES
            if stop not in PAUSES:
                self._has_led, self._course = True, route.course or self._course
                self.failed |= stop is not Stop.CONVERGED
        return stops

    def _waiting(self) -> Array:
        if not self._results or (self._in_reserve and self._results.unanswered.any()):
            return np.empty(0)
        return (self._results.unanswered if self.failed else self._results.short).nonzero()[0]

    def _still_open(self) -> list[tuple[Array, Route, Run]]:
        """The paused runs whose starts no other attempt has finished in the meantime."""
        return [run for run in self._open if self._results and self._results.short[run[0]].any()]

    def _new_runs(self, threads: int) -> list[tuple[Array, Route, Run]]:
        results, waiting, width, runs = self._results, self._waiting(), self._route.width, []
        assert results
        shares = (
            [slice(None)]
            if self.has_exact_cost
            else groups(len(waiting))
            if width > 1
            else parts(len(waiting), 1)
        )
        # A run of one start keeps a whole basis, so no more of those are begun than there are threads.
        for which in (waiting[share] for share in islice(shares, threads * width if self._has_led else 1)):
            starts = results.starts if len(which) == len(results.sizes) else results.starts[:, which]
            route = self._route(self._workspace, self._task, starts, results.sizes[which], self._course)
            runs.append((which, route, route.run()))
        return runs

    def _advance(
        self, which: Array, route: Route, run: Run, allowance: float, unit_costs: Work, alone: bool
    ) -> Stop | None:
        with Meter().running() as meter:
            while (outcome := next(run)) is None:
                if self._task.progress and alone:
                    self._task.progress(route.steps, route.error_ratio)
                if price(meter.work, unit_costs) >= allowance:
                    break
        if not isinstance(outcome, Answer):
            return outcome
        assert self._results
        if route.accepts_inexact_solves and not route.context.factoring:
            outcome.stop = Stop.INEXACT_SOLVES
        converged = self._results.record(which, outcome)
        # Finishing the run frees its vectors, while the other runs of this turn go on.
        next(run, None)
        return Stop.CONVERGED if converged else Stop.STALLED if outcome.stop in PAUSES else outcome.stop
