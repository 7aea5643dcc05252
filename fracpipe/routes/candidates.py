"""What the schedule chooses among, and what each candidate is likely to cost from now on.

A *job* is a piece of work that can be done in turns, such as one route's attempt on a task. A *candidate* is
a job together with a kind of solver, such as the rational series with factorizations.
"""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple, Protocol

from fracpipe.linalg.direct import Fill
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.work import Work
from fracpipe.routes import costs
from fracpipe.routes.costs import CostEstimate, Forecast
from fracpipe.routes.interface import SolveContext
from fracpipe.routes.workspace import Workspace

# A candidate is taken to need at least this fraction of what it has spent, whatever its forecast says. So it
# loses its place once it has spent twice the cost of another. See "The worst case" in docs/methods/choice.md.
_OVERRUN_FRACTION = 1 / 2
# A job that has missed on some starts is given others only if all else costs ten times as much. A margin.
_PENALTY_FOR_FAILING = 10
# Iteration that cannot reach the tolerance goes on only in place of factors that are out of all proportion,
# as an hour is to a second.
_PENALTY_FOR_INEXACT_SOLVES = 3000
# A pessimistic guess at the fill may put the search for an ordering off, but only until factors without fill
# would save this many times the search. `python -m benchmarks.heuristics` shows what the next rule saves.
_SEARCHES_TO_SAVE = 6
# A directed graph that is deeper than an expander, as the web is, often has far less fill than the guess.
# That number falls in proportion to its `bfs_depth_std`, down to the least.
_DEPTH_STD_OF_AN_EXPANDER = 2
_FEWEST_SEARCHES_TO_SAVE = 2


class Job(Protocol):
    """What the schedule needs of an `Attempt`, or of an auxiliary solve."""

    has_exact_cost: bool
    failed: bool
    """Whether one of its runs has ended without meeting the tolerance."""

    def forecast(self) -> Forecast | None:
        """The work that is left to do, or None if there is none."""

    def advance(self, context: SolveContext, allowance: float, unit_costs: Work) -> list[Stop | None]:
        """Take a few runs on, each until it stops or has spent the allowance. Returns why each one did."""


class Tier(IntEnum):
    """How much of a candidate's cost is known beforehand. The more is known, the more is paid at once."""

    ITERATING = 0
    """Products and iterative solves. It starts at almost no cost, but its total is only a guess."""
    FACTORING = 1
    """Direct solves. Once there is an ordering, only the number of steps is a guess."""
    EXACT = 2
    """The dense route and uniformization, which run to their end in one turn."""


@dataclass
class Candidate:
    """A job with one kind of solver. The job keeps its progress when the other kind takes over."""

    job: Job
    tier: Tier
    spent: float = 0.0
    """The cost of its turns so far, apart from set-up."""
    finished_runs: int = 0
    paused_runs: int = 0
    is_too_inexact: bool = False
    """Whether its iterative solves have proved unable to reach the tolerance."""

    @property
    def penalty(self) -> float:
        """The factor on its cost, by which it ranks behind candidates that may still meet the tolerance."""
        if self.is_too_inexact:
            return _PENALTY_FOR_INEXACT_SOLVES
        if self.job.failed:
            return _PENALTY_FOR_FAILING
        return 1

    @property
    def spent_per_run(self) -> float:
        return self.spent / (self.finished_runs + max(self.paused_runs, 1))


class CandidateCost(NamedTuple):
    """A candidate's cost as it looks before one turn."""

    candidate: Candidate
    forecast: Forecast
    estimate: CostEstimate
    threads: int
    cost: float
    """The estimate for what is left, but at least half of what the candidate has spent; times its penalty."""
    cost_to_finish: float
    """The same, but what it has spent counts only in proportion to the fraction of the job that is left.
    So a candidate that has overrun its forecast, and is nearly done, is not dropped for a higher tier."""

    @property
    def knows_the_fill(self) -> bool:
        """For a factoring candidate: whether the estimate was made with an ordering."""
        return self.estimate.per_solve > 0

    @property
    def iterates_on_systems(self) -> bool:
        return self.candidate.tier is Tier.ITERATING and self.forecast.needs_solver


def candidate_cost(
    candidate: Candidate,
    forecast: Forecast,
    workspace: Workspace,
    cases: int,
    earlier_calls_cost: float,
    running_to_beat: float,
) -> CandidateCost:
    """Put a cost on a candidate's forecast, for a family of `cases`. It solves nothing and changes nothing.

    `earlier_calls_cost` is what earlier calls on the workspace have spent. It counts towards any set-up, as
    far as that would have saved it: in the proportion in which the running cost is below `running_to_beat`.
    """
    threads = workspace.threads_for(forecast, workspace.unit_costs(cases))
    unit_costs = workspace.unit_costs(cases, threads)
    if candidate.tier is Tier.FACTORING:
        estimate = _with_factors(forecast, workspace, unit_costs)
    elif forecast.needs_solver:
        ready = workspace.iterative.ready
        estimate = costs.by_iteration(forecast, unit_costs, workspace.passes_per_bit, ready=ready)
    else:
        estimate = costs.without_solves(forecast, unit_costs)
    saved_fraction = max(1 - estimate.running / running_to_beat, 0)
    estimated = estimate.total(saved_fraction * earlier_calls_cost)
    overrun = 0.0
    if candidate.tier is not Tier.EXACT:
        # The runs so far are taken as typical of all that are to come.
        overrun = _OVERRUN_FRACTION * candidate.spent_per_run * forecast.runs
    cost = candidate.penalty * max(estimated, overrun)
    cost_to_finish = candidate.penalty * max(estimated, overrun * forecast.fraction_left)
    return CandidateCost(candidate, forecast, estimate, threads, cost, cost_to_finish)


def _with_factors(forecast: Forecast, workspace: Workspace, unit_costs: Work) -> CostEstimate:
    direct = workspace.direct
    if not direct:
        return CostEstimate(running=0, set_up=_before_an_ordering(forecast, workspace, unit_costs))
    # Once there are factors, any other spacing than theirs would leave them unused.
    spacings = [workspace.spacing] if workspace.spacing else costs.spacings_that_fit(forecast, direct.kept)
    return costs.by_factors(forecast, unit_costs, direct.elimination.fill, spacings, len(direct.factors))


def _before_an_ordering(forecast: Forecast, workspace: Workspace, unit_costs: Work) -> float:
    """The cost of factoring while the fill is unknown, with that of the search for an ordering.

    The candidate's first turn is that search. So this cost decides when the search is worth making.
    """
    laplacian = workspace.laplacian
    if workspace.least_operations == math.inf:
        return math.inf
    least_fill = Fill.of(laplacian.n, operations=workspace.least_operations)
    at_best = costs.by_factors(forecast, unit_costs, least_fill).total()
    guessed = costs.by_factors(forecast, unit_costs, workspace.guessed_fill).total()
    entries = laplacian.entries - laplacian.crossing.nnz
    search = costs.cost_of(costs.of_ordering(entries, undirected=laplacian.reversible), unit_costs)
    searches: float = _SEARCHES_TO_SAVE
    if not laplacian.reversible and laplacian.bfs_depth_std > _DEPTH_STD_OF_AN_EXPANDER:
        searches *= _DEPTH_STD_OF_AN_EXPANDER / laplacian.bfs_depth_std
        searches = max(searches, _FEWEST_SEARCHES_TO_SAVE)
    expected = max(guessed, at_best) + search
    # The guess can be far too high. So the search is also worth a try if the best case would repay it well.
    worth_a_try = at_best + searches * search
    return min(expected, worth_a_try)
