"""The work of one route on all starts of a task, which it takes a group at a time."""

import math
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from fracpipe.linalg.arrays import TINY, Array, groups
from fracpipe.linalg.stopping import PAUSES, Stop
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import Meter, Work
from fracpipe.routes.best_answers import BestAnswers
from fracpipe.routes.costs import Forecast, cost_of
from fracpipe.routes.interface import Answer, Route, Run, SolveContext, Task, parts
from fracpipe.routes.workspace import Workspace

# A route that has missed is tried on another start only if it promises an error this many times as small.
_WORTH_ANOTHER_MISS = 10


class _Group(NamedTuple):
    """A run that has been begun, with the indices of its starts."""

    indices: Array
    route: Route
    run: Run


class Attempt:
    """One route as a job for the schedule. It lasts for all blocks of the task's starts.

    The first group of starts runs alone, and may record its steps. Later groups repeat those, side by side.

    Once a run has missed, the attempt has `failed`, and takes only starts that have no answer, or one far
    worse than its own misses. A `fallback` waits until every start has an answer, and takes the misses.
    """

    def __init__(self, route: type[Route], workspace: Workspace, task: Task, *, fallback: bool) -> None:
        self.has_exact_cost = route.has_exact_cost
        self.failed = False
        self._worst_miss = 0.0
        """The largest error of its answers, over what is allowed."""
        self._route = route
        self._workspace = workspace
        self._task = task
        self._fallback = fallback
        self._block: BestAnswers | None = None
        self._is_untried = np.empty(0, dtype=bool)
        """By start of that block: whether this route has yet to answer it."""
        self._starts_in_later_blocks = task.count
        self._paused: list[_Group] = []
        self._has_finished_a_run = False
        self._recorded: Any = None

    def begin_block(self, block: BestAnswers) -> None:
        """Go on to the next block of the task's starts."""
        self._block = block
        self._is_untried = np.ones(len(block.sizes), dtype=bool)
        self._starts_in_later_blocks -= len(block.sizes)
        self._paused = []

    def end_block(self) -> None:
        """Let go of the block and of any paused runs, which frees their vectors."""
        self._block = None
        self._paused = []

    def forecast(self) -> Forecast | None:
        """The work for all starts that are left, those of later blocks too. None if it has nothing to do."""
        waiting = len(self._waiting())
        if self._block and not waiting:
            return None
        starts = waiting + self._starts_in_later_blocks
        if self.has_exact_cost:
            return self._route.forecast(self._workspace, self._task, starts)
        width = self._route.starts_per_run
        one_run = self._route.forecast(self._workspace, self._task, min(starts, width))
        return one_run and self._for_all_runs(one_run, math.ceil(starts / width))

    def advance(self, context: SolveContext, allowance: float, unit_costs: Work) -> list[Stop | None]:
        """Resume the paused runs, or begin new ones. Each goes on until it stops or has spent the allowance.

        Returns why each one stopped, which is None if it has only spent the allowance.
        """
        active = self._still_needed() or self._new_groups(context.threads)
        threads_each = max(context.threads // len(active), 1)
        for group in active:
            solver = context.solver.for_one_of(len(active))
            group.route.context = SolveContext(solver, context.costs, threads_each)

        def advance_one(group: _Group) -> Stop | None:
            return self._advance_group(group, allowance, unit_costs, report=len(active) == 1)

        with self._route.blas(self._workspace, self._task):
            stops = side_by_side(advance_one, active, context.threads)
        self._paused = []
        for group, stop in zip(active, stops, strict=True):
            self._take_note(group, stop)
        return stops

    def _for_all_runs(self, one_run: Forecast, runs: int) -> Forecast:
        """Scale the forecast of one run to all of them. A paused run counts as the fraction that it lacks."""
        paused = [group.route for group in self._still_needed()]
        fractions = [route.fraction_left() for route in paused]
        runs_left = max(runs - len(paused), 0) + sum(fractions)
        # The later a solve comes in a run, the fewer bits it needs. So the last fraction q of a run's solves
        # needs only q^2 of its bits.
        bits_saved = sum(fraction - fraction**2 for fraction in fractions)
        return one_run.times(runs_left)._replace(
            pole_range=min([one_run.pole_range] + [route.pole_range for route in paused]),
            bits=one_run.bits * (runs_left - bits_saved) / (runs_left + TINY),
            fraction_left=runs_left / runs,
            runs=runs,
            most_threads=runs if self._route.starts_per_run == 1 else math.inf,
        )

    def _waiting(self) -> Array:
        """The indices of the starts in the block that this attempt may take."""
        block = self._block
        if not block or (self._fallback and block.unanswered.any()):
            return np.empty(0)
        if self.failed:
            promised = _WORTH_ANOTHER_MISS * (self._worst_miss or math.inf)
            is_far_off = block.unanswered | (block.error_ratios() > promised)
            return (self._is_untried & is_far_off).nonzero()[0]
        return block.unconverged.nonzero()[0]

    def _still_needed(self) -> list[_Group]:
        """The paused runs whose starts no other attempt has finished in the meantime."""
        block = self._block
        return [group for group in self._paused if block and block.unconverged[group.indices].any()]

    def _new_groups(self, threads: int) -> list[_Group]:
        waiting = self._waiting()
        if self.has_exact_cost:
            return [self._new_group(waiting)]
        width = self._route.starts_per_run
        chunks = groups(len(waiting)) if width > 1 else parts(len(waiting), 1)
        # A run of one start keeps a whole basis, so no more of those are begun than there are threads.
        at_once = threads * width if self._has_finished_a_run else 1
        return [self._new_group(waiting[chunk]) for chunk in islice(chunks, at_once)]

    def _new_group(self, indices: Array) -> _Group:
        block = self._block
        assert block
        starts = block.starts
        if len(indices) < len(block.sizes):
            starts = starts[:, indices]
        route = self._route(self._workspace, self._task, starts, block.sizes[indices], self._recorded)
        return _Group(indices, route, route.run())

    def _advance_group(
        self, group: _Group, allowance: float, unit_costs: Work, *, report: bool
    ) -> Stop | None:
        with Meter().running() as meter:
            for outcome in group.run:
                if isinstance(outcome, Stop):
                    return outcome
                if isinstance(outcome, Answer):
                    return self._finish(group, outcome)
                if report and self._task.progress:
                    self._task.progress(group.route.steps, group.route.error_ratio)
                if cost_of(meter.work, unit_costs) >= allowance:
                    return None
        raise AssertionError("a run must end with its answer")

    def _finish(self, group: _Group, answer: Answer) -> Stop:
        """Record a run's answer. Returns why it ended, which is never a reason to pause."""
        assert self._block
        if group.route.accepts_inexact_solves and not group.route.context.factoring:
            answer.stop = Stop.INEXACT_SOLVES
        converged = self._block.record(group.indices, answer)
        self._is_untried[group.indices] = False
        # Ending the generator frees its vectors, while the other runs of this turn go on.
        next(group.run, None)
        if converged:
            return Stop.CONVERGED
        self._worst_miss = max(self._worst_miss, float((answer.error / group.route.allowed).max()))
        return Stop.STALLED if answer.stop in PAUSES else answer.stop

    def _take_note(self, group: _Group, stop: Stop | None) -> None:
        """Keep what a run has learnt in its turn, and the run itself if it can go on."""
        route = group.route
        self._workspace.slowest_mode = min(self._workspace.slowest_mode, route.slowest_mode)
        if stop is Stop.INEXACT_SOLVES:
            route.accepts_inexact_solves = True
        if stop in PAUSES:
            self._paused.append(group)
            return
        self._has_finished_a_run = True
        self._recorded = route.recorded or self._recorded
        if stop is not Stop.CONVERGED:
            self.failed = True
