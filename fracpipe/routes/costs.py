"""The cost model: from counts of work to costs, as pure functions. docs/methods/choice.md explains it.

A cost is in about nanoseconds of a typical core, but only ratios matter. Nothing is timed while a call runs,
so the choice does not depend on the load. `python -m benchmarks.costs` compares the costs with the times
on a machine, and prints the factor by which each unit's cost should change.
"""

import math
from collections.abc import Sequence
from functools import cache, lru_cache
from operator import mul
from typing import NamedTuple

import numpy as np

from fracpipe.linalg.direct import Fill
from fracpipe.linalg.shifted import PASSES_TO_COARSEN
from fracpipe.linalg.work import Work
from fracpipe.series.plan import StepCosts

# The cost of each unit of `Work` is a sum of parts that grow with the nodes, the matrix's entries, the
# family's cases, or not at all. `benchmarks.costs` is the source of all these numbers.
# These parts run in kernels that gain from threads.
_PER_NODE = Work(
    products=3, iterations=4, substitutions=8, solves=25, basis_vectors=40, projections=2, factorizations=60
)
_PER_NODE_AND_CASE = Work(products=0.1, substitutions=0.1)
_PER_ENTRY = Work(products=0.8, iterations=1)
_CONSTANT = Work(substituted=0.8, dense_operations=0.035, operations=0.025, scattered=3, stored=2)
_THREADED_PARTS = np.transpose([_PER_NODE, _PER_NODE_AND_CASE, _PER_ENTRY, _CONSTANT])
# These parts run on one thread. The last two are mostly spent in Python.
_SERIAL_PER_NODE = Work(plans=35, sweeps=80, orderings=100)
_SERIAL_PER_ENTRY = Work(sweeps=15, orderings=35)
_SERIAL_PER_CASE = Work(terms=500, plans=4e4)
_SERIAL_CONSTANT = Work(
    solves=2e4, iterative_solves=1e5, basis_vectors=1.5e5, terms=4e3, plans=1.2e6, scanned=6
)
_SERIAL_PARTS = np.transpose([_SERIAL_PER_NODE, _SERIAL_PER_CASE, _SERIAL_PER_ENTRY, _SERIAL_CONSTANT])

# With p threads the kernels are p^0.7 times as fast, which is 1.6 for two. `benchmarks.large_graphs` prints
# that gain.
_THREAD_EXPONENT = 0.7
# Work that costs less than this takes less time than handing it to another thread.
_WORTH_A_THREAD = 2e5
# No turn of the schedule is shorter than this, which is ten times the cost of estimating all candidates.
SHORTEST_TURN = 8e6
# Even at its best, a route whose cost is not exact takes this many products for each start, and this many
# evaluations of its bound.
_FEWEST_PRODUCTS = 30
_FEWEST_PLANS = 3

# A dense eigendecomposition of order n takes as long as a n^2 + b n^3 operations. These are a and b.
_SYMMETRIC_DECOMPOSITION = 3000, 5
_GENERAL_DECOMPOSITION = 14_000, 40
# Iterating for the stationary vector takes as long as gaining this many bits in solves with typical shifts.
_BITS_FOR_THE_NULL_SPACE = 250
# The search for an ordering reads each entry of the matrix about this often.
_SCANS_PER_ENTRY = 15
# That search jumps between a dozen arrays. So it is twice as slow for each entry once the graph has this many
# nodes and leaves the processor's cache, and at worst four times.
_NODES_IN_THE_CACHE = 3e5
_SLOWDOWN_OUT_OF_CACHE = 4

# CG takes about 0.8 passes for each bit on an expander, and a coarse graph saves a third of any further ones.
# `python -m benchmarks.heuristics` shows what it saves.
_PASSES_PER_BIT_ON_AN_EXPANDER = 0.8
_SAVED_BY_COARSENING = 1 / 3

# The ratios between neighbouring poles that a series may use. With iteration a new pole is free, so it takes
# the closest. With factors, `by_factors` weighs the steps against the factorizations.
SPACINGS = (2.0, 3.0, 5.0, 10.0, 25.0, 80.0)
# Poles further from a mode than this many places add nothing to the sum in `slowdown`.
_POLES_THAT_DAMP = 30
# A plan spreads the cost of a new factorization over the steps that will use it, which are about this many.
_STEPS_PER_POLE = 10
# What Python adds to a single product that stands between two solves.
_COST_OF_A_CALL = 6e4
# With more solves side by side, their partial fractions cancel too much (docs/methods/series.md, "Rounds").
_MOST_SOLVES_AT_ONCE = 3
# For a route that solves no system, and so never looks at these.
NO_SOLVES = StepCosts(spacing=SPACINGS[0], new_pole=1, product=1, width=1)


class Forecast(NamedTuple):
    """The work that a job expects to do. It does not say how systems are solved, which is chosen later."""

    work: Work
    """Everything but the solves."""
    solves: float = 0
    passes: float = 1
    """How many single passes over the matrix one pass for a solve's block of vectors counts as."""
    bits: float = 0
    """The average solve must lower its residual by the factor 2^bits."""
    pole_range: float = 0
    """The logarithm of the largest shift over the least, or 0 if the job cannot choose its poles."""
    null_space: bool = False
    """Whether the stationary vector has yet to be solved for."""
    fixed_poles: float = 1
    """The number of distinct poles, if the job cannot choose them."""
    decomposition: float = 0
    """The operations of a dense eigendecomposition, if the job needs one that is not there yet."""
    fraction_left: float = 1
    """The fraction of the job that is still to do. The forecast is for that part alone."""
    runs: int = 1
    """The number of groups that the job's starts are taken in."""
    most_threads: float = math.inf

    @property
    def needs_solver(self) -> bool:
        return bool(self.solves or self.null_space)

    def times(self, factor: float) -> "Forecast":
        """The forecast for `factor` times as much of the same work, with the same set-up."""
        return self._replace(work=Work().plus(self.work, factor), solves=factor * self.solves)


class CostEstimate(NamedTuple):
    """The cost of a forecast with one kind of solver."""

    running: float
    """What every such call costs."""
    set_up: float
    """What later calls on the same graph will find ready, such as factors or eigenvectors."""
    spacing: float = SPACINGS[0]
    """The ratio between neighbouring poles that the estimate is for."""
    per_solve: float = 0
    per_factorization: float = 0

    def total(self, earlier_calls_cost: float = 0) -> float:
        """The whole cost, with the set-up lowered by what earlier calls have spent without it.

        Calls that have done without the set-up for long are likely to go on coming, and would all gain by it.
        """
        return self.running + max(self.set_up - earlier_calls_cost, 0)


@lru_cache
def unit_costs(n: int, entries: int, cases: int, threads: int = 1) -> Work:
    """The cost of one unit of each kind of work, for a matrix of order n and a family of `cases`."""
    threaded = _THREADED_PARTS @ (n, n * cases, entries, 1) / threads**_THREAD_EXPONENT
    serial = _SERIAL_PARTS @ (n, cases, entries, 1)
    found = Work(*(threaded + serial).tolist())
    out_of_cache = min(1 + n / _NODES_IN_THE_CACHE, _SLOWDOWN_OUT_OF_CACHE)
    return found._replace(scanned=found.scanned * out_of_cache)


def cost_of(work: Work, unit_costs: Work) -> float:
    """The sum of the counts, each times the cost of its unit. It serves forecasts and work done alike."""
    return float(sum(map(mul, work, unit_costs)))


def without_solves(forecast: Forecast, unit_costs: Work) -> CostEstimate:
    """The cost of a job that solves no system."""
    decomposition = forecast.decomposition * unit_costs.dense_operations
    return CostEstimate(cost_of(forecast.work, unit_costs), decomposition)


def by_iteration(forecast: Forecast, unit_costs: Work, passes_per_bit: float, *, ready: bool) -> CostEstimate:
    """The cost of a job whose systems are solved by CG or BiCGStab.

    `ready` says whether the nodes have been ordered for the preconditioner, which is the only set-up.
    """
    # The preconditioner takes one further pass for each shift.
    passes = 1 + forecast.passes * forecast.bits * passes_per_bit
    per_solve = unit_costs.solves + unit_costs.iterative_solves + unit_costs.iterations * passes
    running = cost_of(forecast.work, unit_costs) + forecast.solves * per_solve
    if forecast.null_space:
        running += _BITS_FOR_THE_NULL_SPACE * passes_per_bit * unit_costs.iterations
    set_up = 0 if ready else unit_costs.sweeps
    return CostEstimate(running, set_up, per_solve=per_solve)


def by_factors(
    forecast: Forecast, unit_costs: Work, fill: Fill, spacings: Sequence[float] = SPACINGS, factored: int = 0
) -> CostEstimate:
    """The cost of a job whose systems are factored, where `factored` shifts have their factors already.

    Poles that are further apart take fewer factorizations, and more steps. If the job can choose its poles,
    the estimate is for the cheapest of the `spacings`.
    """
    per_solve = unit_costs.solves + forecast.passes * cost_of(fill.substitution, unit_costs)
    per_factorization = cost_of(fill.factorization, unit_costs)
    running = cost_of(forecast.work, unit_costs) + forecast.solves * per_solve

    def estimate(spacing: float, step_factor: float, new_poles: float) -> CostEstimate:
        # The stationary vector takes a factorization of its own.
        set_up = (new_poles + forecast.null_space) * per_factorization
        return CostEstimate(running * step_factor, set_up, spacing, per_solve, per_factorization)

    if not forecast.pole_range:
        return estimate(SPACINGS[0], 1, min(forecast.solves, forecast.fixed_poles))
    estimates = [
        estimate(spacing, slowdown(spacing), max(distinct_poles(forecast, spacing) - factored, 0))
        for spacing in spacings
    ]
    return min(estimates, key=CostEstimate.total)


def distinct_poles(forecast: Forecast, spacing: float) -> float:
    """How many poles it takes to cover the job's range with this ratio between neighbours."""
    return max(forecast.pole_range / math.log(spacing), 1)


def spacings_that_fit(forecast: Forecast, most_factors: int) -> list[float]:
    """The spacings whose factors can all be kept in memory. The widest is allowed in any case."""
    fitting = [spacing for spacing in SPACINGS[:-1] if distinct_poles(forecast, spacing) < most_factors]
    return [*fitting, SPACINGS[-1]]


@cache
def slowdown(spacing: float) -> float:
    """How many times as many steps a series takes with this ratio between its poles as with the best poles.

    A pole at a distance y in the logarithm damps a mode by tanh(y / 2). The mode that fares worst lies midway
    between two poles. As the poles come ever closer, the rate tends to that of the paper's (4.3).
    """
    gap = math.log(spacing)
    distances = [(place + 0.5) * gap for place in range(_POLES_THAT_DAMP)]
    # There are poles at these distances on both sides of the mode.
    log_damping = -2 * sum(math.log(math.tanh(distance / 2)) for distance in distances)
    return math.pi**2 / 2 / gap / log_damping


def step_costs(forecast: Forecast, estimate: CostEstimate, unit_costs: Work, threads: int) -> StepCosts:
    """The costs of the steps that a plan chooses among, in units of one solve with a pole used before."""
    if not estimate.per_solve:
        return NO_SOLVES
    solves_per_factorization = estimate.per_factorization / estimate.per_solve
    new_pole = 1 + solves_per_factorization / forecast.runs / _STEPS_PER_POLE
    product = (unit_costs.products * forecast.passes + _COST_OF_A_CALL) / estimate.per_solve
    width = 1
    if estimate.per_solve > _WORTH_A_THREAD:
        width = min(threads, _MOST_SOLVES_AT_ONCE)
    return StepCosts(estimate.spacing, new_pole, min(product, 1), width)


def least_uncertain_cost(unit_costs: Work, passes: float) -> float:
    """No route whose cost is a forecast can do with less, on starts whose products count as `passes`."""
    return _FEWEST_PRODUCTS * passes * unit_costs.products + _FEWEST_PLANS * unit_costs.plans


def worth_threads(forecast: Forecast, unit_costs: Work) -> bool:
    """Whether the job stays in its kernels for long enough at a time. If not, threads wait for Python."""
    dense = (forecast.work.dense_operations + forecast.decomposition) * unit_costs.dense_operations
    # A job that plans returns to Python after each batch of steps.
    products = _FEWEST_PRODUCTS if forecast.work.plans else forecast.work.products
    return dense + products * unit_costs.products > _WORTH_A_THREAD


def worth_coarsening(forecast: Forecast, passes_per_bit: float) -> bool:
    """Whether a coarse graph in the preconditioner should save more passes than it takes to find."""
    bits = forecast.solves * forecast.passes * forecast.bits
    slow_passes = bits * (passes_per_bit - _PASSES_PER_BIT_ON_AN_EXPANDER)
    return _SAVED_BY_COARSENING * slow_passes > PASSES_TO_COARSEN


def of_decomposition(n: int, *, symmetric: bool) -> int:
    """The operations that a dense eigendecomposition of order n counts as."""
    square, cube = _SYMMETRIC_DECOMPOSITION if symmetric else _GENERAL_DECOMPOSITION
    return (square + cube * n) * n**2


def of_ordering(entries: int, *, undirected: bool) -> Work:
    """The work of finding a fill-reducing ordering, given the entries within strong components."""
    directions = 1 if undirected else 2
    return Work(orderings=directions, scanned=directions * _SCANS_PER_ENTRY * entries)
