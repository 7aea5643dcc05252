"""Decides which candidate works next and for how long, so that a wrong forecast cannot cost much.

The solver starts with what looks cheapest, which is usually to iterate. Once that has cost about as much as
a factorization would, it factors. `Schedule.choose` has the rules. docs/methods/choice.md explains them,
and derives their worst case.
"""

import math
from collections.abc import Iterable
from operator import attrgetter
from typing import NamedTuple

from fracpipe.linalg.shifted import MOST_PASSES, ShiftedSolver
from fracpipe.linalg.stopping import PAUSES, Stop
from fracpipe.linalg.work import Meter, Work
from fracpipe.routes import costs
from fracpipe.routes.candidates import Candidate, CandidateCost, Job, Tier, candidate_cost
from fracpipe.routes.interface import SolveContext
from fracpipe.routes.workspace import Workspace

# A job whose cost is not exact is a candidate in each of these tiers.
SOLVER_TIERS = (Tier.ITERATING, Tier.FACTORING)

# The next five set the worst case, which docs/methods/choice.md derives from them.
# The fraction of the sunk cost that counts in favour of a tier. It is less for factors, because their cost
# is partly a forecast too.
_SUNK_COST_WEIGHT = {Tier.ITERATING: 0, Tier.FACTORING: 2 / 3, Tier.EXACT: 1}
# A candidate's first turn, as a fraction of its cost. An iteration shows its true rate in a short one.
_FIRST_TURN = {Tier.ITERATING: 1 / 16, Tier.FACTORING: 1, Tier.EXACT: 1}
# Any turn, a single iterative solve and a search for an ordering may take at most these fractions of
# the cost of the best alternative.
_LONGEST_TURN = 1 / 4
_LONGEST_SOLVE = 1 / 2
_LONGEST_SEARCH = 1 / 2
# A search gives up on factors that are sure to cost this many times the alternative. It is repeated only once
# the alternative has risen that far, so all searches together cost little more than the last.
_GROWTH_BETWEEN_SEARCHES = 4


class Budget(NamedTuple):
    """The limits on one turn, as costs for each of its runs."""

    turn: float
    """A run pauses at its first chance after it has spent this."""
    solve: float
    """An iterative solve, which cannot pause, is cut short at this."""


class Schedule:
    """Lets jobs take turns until one of them is done. `cases` is the size of their family."""

    def __init__(self, workspace: Workspace, jobs: Iterable[Job], cases: int = 1) -> None:
        self._workspace = workspace
        self._cases = cases
        self._candidates: dict[Job, list[Candidate]] = {}
        for job in jobs:
            tiers = [Tier.EXACT] if job.has_exact_cost else SOLVER_TIERS
            self._candidates[job] = [Candidate(job, tier) for tier in tiers]
        self.spent = 0.0
        """The cost of all turns so far."""
        self._sunk_cost = [0.0] * len(Tier)
        """By tier: the cost of the turns since a run last converged."""
        self._earlier_calls_cost = workspace.cost_without_set_up

    def take_turn(self, most_cost: float = math.inf) -> bool:
        """Let the best candidate work for a while. Returns False if none costs less than `most_cost`."""
        options = [option for option in self.options() if option.cost < most_cost * option.candidate.penalty]
        if not options:
            return False
        chosen = self.choose(options)
        alternative = min(most_cost, _cost_of_the_alternative(chosen, options))
        unit_costs = self._workspace.unit_costs(self._cases, chosen.threads)
        with Meter().running() as meter:
            stops = self._work(chosen, alternative, unit_costs)
        self._account(chosen.candidate, stops, meter.work, unit_costs)
        return True

    def options(self) -> list[CandidateCost]:
        """The candidates that have work to do, each with its cost as it looks now. Asking changes nothing."""
        options = []
        for job, candidates in self._candidates.items():
            forecast = job.forecast()
            if not forecast:
                continue
            running_to_beat = math.inf
            # For a job that solves no system, the kind of solver makes no difference.
            for candidate in candidates if forecast.needs_solver else candidates[:1]:
                option = candidate_cost(
                    candidate,
                    forecast,
                    self._workspace,
                    self._cases,
                    self._earlier_calls_cost,
                    running_to_beat,
                )
                options.append(option)
                # The job's factors, which come next, are worth no more than what they save over iterating.
                running_to_beat = option.estimate.running or math.inf
        return [option for option in options if option.cost < math.inf]

    def choose(self, options: list[CandidateCost]) -> CandidateCost:
        """The candidate that takes the next turn. The rules are numbered as in docs/methods/choice.md.

        1. The cheapest candidate goes first.
        2. One that overruns its forecast loses its place: `candidate_cost` has raised its cost to at least
           half of what it has spent.
        3. Work that has led to no result counts in favour of a higher tier. The cheapest candidates of the
           tiers are compared in the order iterating, factoring, exact. Two thirds of what the lower tiers
           have spent is taken off the cost of factoring, and all of it off that of an exact route. The higher
           tier takes the lead if the rest is less than the leader still needs to finish.
        """
        leader = None
        for tier in Tier:
            in_tier = [option for option in options if option.candidate.tier is tier]
            if not in_tier:
                continue
            cheapest = min(in_tier, key=attrgetter("cost"))
            sunk_cost = sum(self._sunk_cost[:tier])
            cost = cheapest.cost - _SUNK_COST_WEIGHT[tier] * sunk_cost
            if sunk_cost:  # The work that has begun has its plan, and a change would need another.
                cost += self._workspace.unit_costs(self._cases).plans
            if leader is None or cost < leader.cost_to_finish:
                leader = cheapest
        assert leader
        return leader

    def budget(self, chosen: CandidateCost, alternative: float) -> Budget:
        """How long the chosen candidate may work, given the cost of the best alternative. This is rule 4.

        Each turn doubles what the candidate has spent, so that the costs are estimated only a few times.
        A solve that is cut short again and again adds to the sunk cost, until the alternative takes over.
        """
        candidate = chosen.candidate
        runs = chosen.forecast.runs
        wanted = max(_FIRST_TURN[candidate.tier] * chosen.cost / runs, candidate.spent_per_run)
        wanted = max(wanted, costs.SHORTEST_TURN)
        turn = max(min(wanted, _LONGEST_TURN * alternative), costs.SHORTEST_TURN)
        return Budget(turn, solve=max(_LONGEST_SOLVE * alternative / runs, turn))

    def _work(self, chosen: CandidateCost, alternative: float, unit_costs: Work) -> list[Stop | None]:
        """One turn. Returns why each of its runs stopped."""
        budget = self.budget(chosen, alternative)
        if chosen.candidate.tier is not Tier.FACTORING:
            solver = self._iterative_solver(chosen, budget, unit_costs)
        elif chosen.knows_the_fill:
            solver = self._direct_solver(chosen)
        else:
            # The estimate was made without an ordering. The turn goes to finding one, and the next choice is
            # made with the true fill.
            self._search_for_ordering(chosen, alternative, unit_costs)
            return []
        # Threads either share one solve as a team, or take several solves side by side.
        team = min(solver.team, chosen.threads)
        team_costs = self._workspace.unit_costs(self._cases, team)
        step_costs = costs.step_costs(chosen.forecast, chosen.estimate, team_costs, chosen.threads // team)
        context = SolveContext(solver, step_costs, chosen.threads)
        return chosen.candidate.job.advance(context, budget.turn, unit_costs)

    def _iterative_solver(self, chosen: CandidateCost, budget: Budget, unit_costs: Work) -> ShiftedSolver:
        workspace = self._workspace
        if workspace.coarsenable and costs.worth_coarsening(chosen.forecast, workspace.passes_per_bit):
            workspace.coarsen()
        per_pass = unit_costs.iterations * chosen.forecast.passes * workspace.laplacian.iterated_fraction
        most_passes = math.ceil(min(budget.solve / per_pass, MOST_PASSES))
        return workspace.iterative.limited_to(most_passes)

    def _direct_solver(self, chosen: CandidateCost) -> ShiftedSolver:
        workspace = self._workspace
        assert workspace.direct
        # The first job that chooses its poles fixes their spacing, so that later ones can use its factors.
        if chosen.forecast.pole_range and not workspace.spacing:
            workspace.spacing = chosen.estimate.spacing
        # The job never goes back to iteration, which would take another plan and waste the factors.
        self._candidates[chosen.candidate.job] = [chosen.candidate]
        return workspace.direct

    def _search_for_ordering(self, chosen: CandidateCost, alternative: float, unit_costs: Work) -> None:
        """Search until an ordering is found, or the search or its factors prove too dear."""
        fewest_poles = costs.distinct_poles(chosen.forecast, costs.SPACINGS[-1])
        per_operation = fewest_poles * unit_costs.operations
        # Each search may go further than the last, whatever the costs, so that none is ever repeated.
        worth = max(alternative + self._earlier_calls_cost, self._workspace.least_operations * per_operation)
        self._workspace.search_for_ordering(
            most_operations=_GROWTH_BETWEEN_SEARCHES * worth / per_operation,
            most_scanned=_LONGEST_SEARCH * worth / unit_costs.scanned,
        )

    def _account(self, candidate: Candidate, stops: list[Stop | None], work: Work, unit_costs: Work) -> None:
        """Charge a turn's work to its candidate, its tier and the workspace."""
        spent = costs.cost_of(work, unit_costs)
        set_up = costs.cost_of(work.set_up(), unit_costs)
        running = spent - set_up
        self.spent += spent
        candidate.spent += running
        candidate.paused_runs = sum(stop in PAUSES for stop in stops)
        candidate.finished_runs += len(stops) - candidate.paused_runs
        candidate.is_too_inexact |= Stop.INEXACT_SOLVES in stops
        self._sunk_cost[candidate.tier] += spent
        if Stop.CONVERGED in stops:
            self._sunk_cost = [0.0] * len(Tier)
        # For later calls, running costs build up the case for set-up, and set-up uses that up.
        self._workspace.cost_without_set_up = max(self._workspace.cost_without_set_up + running - set_up, 0)


def _cost_of_the_alternative(chosen: CandidateCost, options: list[CandidateCost]) -> float:
    """The least cost of any other candidate, or infinity if there is none.

    What makes one candidate's iterative solves slow makes those of all slow, so they are no alternative to
    each other.
    """
    others = [option for option in options if option is not chosen]
    if chosen.iterates_on_systems:
        others = [option for option in others if not option.iterates_on_systems]
    return min((option.cost for option in others), default=math.inf)
