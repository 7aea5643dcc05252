"""Chooses who works next, so that a wrong forecast costs only a small multiple of the best way.

It is the problem of renting or buying skis. docs/methods/choice.md has the rules and the worst case.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple, Protocol

from fracpipe.linalg.direct import Fill
from fracpipe.linalg.shifted import MOST_PASSES, ShiftedSolver
from fracpipe.linalg.stopping import PAUSES, Stop
from fracpipe.linalg.work import Meter, Work
from fracpipe.routes import costs
from fracpipe.routes.costs import CostEstimate, Forecast, price
from fracpipe.routes.interface import SolveContext
from fracpipe.routes.workspace import Workspace

# The kinds of solver that a job may be given, as whether they take factors.
FACTORING = (False, True)

# A way that has spent twice the price of another gives way to it. Factors are bought once the rent is half as
# much again as their price, and a sure route once it is as much. With the last turn, the worst case is then
# below three times that price.
_WEIGHT_OF_SPENDING, _WEIGHT_OF_RENT, _LONGEST_TURN = 1 / 2, 2 / 3, 1 / 4
# The prices are looked at again after this fraction of one, and then whenever the spending has doubled.
# By whether it takes factors: an iteration shows its true price at once.
_FIRST_TURN = {False: 1 / 16, True: 1}
# A single solve may take this fraction of the price of the next way that does not iterate.
_FRACTION_OF_A_SOLVE = 1 / 2
# An ordering is sought at the latest when factors without fill would save so many times its price. A directed
# graph that is deeper than an expander, as the web is, has better odds than the guess at its fill can tell.
_ODDS_AGAINST_FACTORS, _DEPTH_STD_OF_AN_EXPANDER = 6, 2
# A search that failed is repeated once the other ways cost so many times as much as they did.
_RISE_BETWEEN_SEARCHES = 4
# A job that has failed on some starts takes others only if all else costs so many times as much. Solves that
# are too inexact are accepted only in place of factors that are out of all proportion.
_PENALTY_FOR_FAILING, _PENALTY_FOR_INEXACT_SOLVES = 10, 3000


class Commitment(IntEnum):
    """How much of a way's price is known, and paid, beforehand."""

    RENT = 0
    FACTORS = 1
    SURE = 2


class Job(Protocol):
    """What a schedule needs of an `Attempt`. The forecast of one that is `has_exact_cost` is exact."""

    has_exact_cost: bool
    failed: bool

    def forecast(self) -> Forecast | None:
        """For what is left to do. None if there is nothing."""

    def advance(self, context: SolveContext, allowance: float, unit_costs: Work) -> list[Stop | None]:
        """Take a few runs on, each until it stops or has spent the allowance. Returns why each one did."""


@dataclass
class Candidate:
    """A job with one kind of solver. The job keeps its progress when its other way takes over."""

    job: Job
    factoring: bool
    spent: float = 0.0
    """Apart from set-up."""
    finished_runs: int = 0
    paused_runs: int = 0
    inexact: bool = False

    @property
    def commitment(self) -> Commitment:
        return (
            Commitment.SURE
            if self.job.has_exact_cost
            else Commitment.FACTORS
            if self.factoring
            else Commitment.RENT
        )

    @property
    def penalty(self) -> float:
        return _PENALTY_FOR_INEXACT_SOLVES if self.inexact else _PENALTY_FOR_FAILING if self.job.failed else 1

    @property
    def spent_per_run(self) -> float:
        return self.spent / (self.finished_runs + max(self.paused_runs, 1))


class Offer(NamedTuple):
    left: float
    """The likely price of what is left to do."""
    price: float
    """The same, but no less than its spending calls for."""
    way: Candidate
    forecast: Forecast
    quote: CostEstimate
    threads: int

    @property
    def iterates(self) -> bool:
        return self.forecast.solving and not self.way.factoring


class Schedule:
    def __init__(self, workspace: Workspace, jobs: Iterable[Job], cases: int = 1) -> None:
        self._workspace, self._rent = workspace, workspace.rent
        self._unit_costs = partial(
            costs.unit_costs, workspace.laplacian.n, workspace.laplacian.entries, cases
        )
        self._ways = {
            job: [Candidate(job, kind) for kind in ((False,) if job.has_exact_cost else FACTORING)]
            for job in jobs
        }
        self.spent, self._in_vain = 0.0, [0.0] * len(Commitment)
        """In all; and by commitment, since a run last converged."""

    def offers(self) -> list[Offer]:
        """The first should go next. Asking changes nothing."""
        offers = []
        for job, ways in self._ways.items():
            if forecast := job.forecast():
                offers += [self._offer(way, forecast) for way in (ways if forecast.solving else ways[:1])]
        offers = sorted((offer for offer in offers if offer.price < math.inf), key=lambda offer: offer.price)
        first = None
        for rank in Commitment:
            if cheapest := next((offer for offer in offers if offer.way.commitment == rank), None):
                # What lesser commitments spent in vain speaks for this one. But a change takes a new plan.
                in_vain = sum(self._in_vain[:rank]) * (1 if rank is Commitment.SURE else _WEIGHT_OF_RENT)
                price_now = cheapest.price - in_vain + self._unit_costs().plans * bool(in_vain)
                first = cheapest if not first or price_now < first.left else first
        return sorted(offers, key=lambda offer: offer is not first)

    def take_turn(self, most: float = math.inf) -> bool:
        """Let the first way work for a while. False if there is none for less than `most`."""
        if not (offers := [offer for offer in self.offers() if offer.price < most * offer.way.penalty]):
            return False
        best, way, unit_costs = offers[0], offers[0].way, self._unit_costs(offers[0].threads)
        # What makes one iteration slow makes all of them slow.
        rival = min([most] + [offer.price for offer in offers[1:] if not (offer.iterates and best.iterates)])
        with Meter().running() as turn:
            stops = self._work(best, rival, unit_costs)
        spent, on_set_up = price(turn.work, unit_costs), price(turn.work.set_up(), unit_costs)
        way.spent, self.spent = way.spent + spent - on_set_up, self.spent + spent
        way.paused_runs = sum(stop in PAUSES for stop in stops)
        way.finished_runs += len(stops) - way.paused_runs
        way.inexact |= Stop.INEXACT_SOLVES in stops
        self._in_vain[way.commitment] += spent
        if Stop.CONVERGED in stops:
            self._in_vain = [0.0] * len(Commitment)
        self._workspace.rent = max(self._workspace.rent + spent - 2 * on_set_up, 0)
        return True

    def _work(self, offer: Offer, rival: float, unit_costs: Work) -> list[Stop | None]:
        workspace, way, forecast = self._workspace, offer.way, offer.forecast
        turn = max(_FIRST_TURN[way.factoring] * offer.price / forecast.runs, way.spent_per_run)
        allowance = max(min(turn, _LONGEST_TURN * rival if way.spent else math.inf), costs.SHORTEST_TURN)
        solver: ShiftedSolver
        if not way.factoring:
            # The limit grows with the spending, so that a solve which was cut short gets further next time.
            per_pass = unit_costs.iterations * forecast.passes * workspace.laplacian.iterated_fraction
            passes = max(_FRACTION_OF_A_SOLVE * rival / forecast.runs, turn, allowance) / per_pass
            if workspace.coarsenable and costs.worth_coarsening(forecast, workspace.passes_per_bit):
                workspace.coarsen()
            solver = workspace.iterative.limited_to(math.ceil(min(passes, MOST_PASSES)))
        elif workspace.direct and offer.quote.solve:  # Another thread may have ordered it since the quote.
            solver = workspace.direct
            workspace.spacing = workspace.spacing or (offer.quote.spacing if forecast.span else None)
            # Going back to iteration would take another plan, and waste the factors.
            self._ways[way.job] = [way]
        else:
            # Each search may go further than the last, whatever the prices, so that none is ever repeated.
            per_operation = costs.poles(forecast, costs.SPACINGS[-1]) * unit_costs.operations
            budget = max(rival + self._rent, workspace.searched * per_operation)
            workspace.search_for_ordering(
                _RISE_BETWEEN_SEARCHES * budget / per_operation, budget / 2 / unit_costs.scanned
            )
            return []
        team = min(solver.team, offer.threads)
        step_costs = costs.of_steps(forecast, offer.quote, self._unit_costs(team), offer.threads // team)
        return way.job.advance(SolveContext(solver, step_costs, offer.threads), allowance, unit_costs)

    def _offer(self, way: Candidate, forecast: Forecast) -> Offer:
        workspace = self._workspace
        unit_costs = self._unit_costs(threads := workspace.threads_for(forecast, self._unit_costs()))
        if way.factoring:
            quote = self._quote_for_factors(forecast, unit_costs)
        elif forecast.solving:
            quote = costs.by_iteration(
                forecast, unit_costs, workspace.passes_per_bit, ready=workspace.iterative.ready
            )
        else:
            quote = costs.without_solves(forecast, unit_costs)
        total, spent = (
            quote.after(self._rent),
            0 if way.job.has_exact_cost else way.spent_per_run * forecast.runs,
        )
        left, least = max(total, _WEIGHT_OF_SPENDING * spent * forecast.share), _WEIGHT_OF_SPENDING * spent
        return Offer(way.penalty * left, way.penalty * max(total, least), way, forecast, quote, threads)

    def _quote_for_factors(self, forecast: Forecast, unit_costs: Work) -> CostEstimate:
        workspace, laplacian = self._workspace, self._workspace.laplacian
        if direct := workspace.direct:
            spacings = [workspace.spacing] if workspace.spacing else costs.spacings_for(forecast, direct.kept)
            return costs.by_factors(
                forecast, unit_costs, direct.elimination.fill, spacings, len(direct.factors)
            )
        if workspace.searched == math.inf:
            return CostEstimate(0, math.inf)
        # Without an ordering the fill is a guess. It may put the search off, but not for long.
        fills = Fill.of(laplacian.n, operations=workspace.searched), workspace.guessed_fill
        least, guess = (costs.by_factors(forecast, unit_costs, fill).after(0) for fill in fills)
        entries = laplacian.entries - laplacian.crossing.nnz
        search = price(costs.of_ordering(entries, laplacian.reversible), unit_costs)
        odds: float = _ODDS_AGAINST_FACTORS
        if not laplacian.reversible:
            odds = min(max(odds * _DEPTH_STD_OF_AN_EXPANDER / laplacian.bfs_depth_std, 2), odds)
        return CostEstimate(0, min(max(guess, least) + search, least + odds * search))
