"""Prices, as pure functions of counts. docs/methods/choice.md explains how they are used.

A price is in nanoseconds of a typical core, but only ratios matter. Nothing is timed while a call runs.
`python -m benchmarks.prices` compares the prices of the units with the time that they take on a machine.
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

# The price of a unit of work has a part for each node, one for each entry of the matrix, one for each case
# of the family, and a fixed one. The last two are mostly Python's.
_BY_NODE = Work(
    products=3, iterations=4, substitutions=8, solves=25, basis_vectors=40, projections=2, factorizations=60
)
_BY_ENTRY = Work(products=0.8, iterations=1)
_IN_KERNELS = Work(substituted=0.8, dense_operations=0.035, operations=0.025, scattered=3, stored=2)
_SERIAL_BY_NODE, _SERIAL_BY_ENTRY = Work(plans=35, sweeps=80, orderings=100), Work(sweeps=15, orderings=35)
_BY_CASE = Work(terms=500, plans=4e4)
_FIXED = Work(solves=2e4, iterative_solves=1e5, basis_vectors=1.5e5, terms=4e3, plans=1.2e6, scanned=6)
_BY_NODE_AND_CASE = Work(products=0.1, substitutions=0.1)
_THREADED = np.transpose([_BY_NODE, _BY_NODE_AND_CASE, _BY_ENTRY, _IN_KERNELS])
_SERIAL = np.transpose([_SERIAL_BY_NODE, _BY_CASE, _SERIAL_BY_ENTRY, _FIXED])

# Two threads make the kernels 1.6 times as fast. `benchmarks.large_graphs` prints that gain.
_GAIN_FROM_THREADS = 0.7
# Less work takes less time than handing it to another thread.
_WORTH_A_THREAD = 2e5
# Looking at all prices takes a tenth of this.
SHORTEST_TURN = 8e6
# No way that is not sure gets by with fewer products for each start, and fewer plans.
_FEWEST_PRODUCTS, _FEWEST_PLANS = 30, 3

# A dense eigendecomposition of order n takes a n^2 + b n^3 operations, by whether the matrix is symmetric.
_DECOMPOSITION = {True: (3000, 5), False: (14_000, 40)}
# The stationary vector by iteration takes as long as solves with typical shifts for so many bits.
_BITS_FOR_THE_NULL_SPACE = 250
# The search for an ordering reads each entry about so often.
_SCANS_PER_ENTRY = 15
# It jumps between a dozen arrays, so that on a large graph it slows down more than a pass does.
_NODES_IN_THE_CACHE, _SLOWDOWN_OUT_OF_CACHE = 3e5, 4

# `python -m benchmarks.heuristics` shows what a coarse graph saves. The first number is for each bit.
_PASSES_ON_AN_EXPANDER, _SAVED_BY_COARSENING = 0.8, 1 / 3

# The ratios between neighbouring poles that a ladder may have. Solves by iteration take the first.
SPACINGS = (2.0, 3.0, 5.0, 10.0, 25.0, 80.0)
_RUNGS_THAT_DAMP = 30  # Further ones add nothing to the sum in `slowdown`.
_STEPS_PER_POLE = 10  # For a plan, a new factorization serves about so many steps.
_CALL = 6e4  # Python's price of a product that stands alone between two solves
_MOST_SOLVES_AT_ONCE = 3  # More in one round cancel too much in their partial fractions.
NO_SOLVES = StepCosts(SPACINGS[0], 1, 1, 1)


class Forecast(NamedTuple):
    """What is expected of a job, before it is known how its systems will be solved."""

    work: Work
    """All but the solves."""
    solves: float = 0
    passes: float = 1
    """What a pass for the vectors of one solve counts as."""
    bits: float = 0
    """By how many bits the average solve must lower its residual."""
    span: float = 0
    """The logarithm of the ratio of the largest shift to the least. It is 0 if the job is not free to
    choose its poles."""
    null_space: bool = False
    """Whether the stationary vector has yet to be solved for."""
    fixed_poles: float = 1
    """How many it then takes."""
    decomposition: float = 0
    """The operations of one, which later calls will find ready."""
    share: float = 1
    """Of the whole job, that this is for."""
    runs: int = 1
    most_threads: float = math.inf

    @property
    def solving(self) -> bool:
        return bool(self.solves or self.null_space)

    def times(self, factor: float) -> "Forecast":
        return self._replace(work=Work().plus(self.work, factor), solves=factor * self.solves)


class CostEstimate(NamedTuple):
    """The price of a forecast in two parts: `set_up` is for what later calls will find ready."""

    use: float
    set_up: float
    spacing: float = SPACINGS[0]
    solve: float = 0
    factorization: float = 0
    """These two are the prices of a single one."""

    def after(self, rent: float) -> float:
        """The whole price, where what earlier calls have paid in rent counts towards the set-up."""
        return self.use + max(self.set_up - rent, 0)


@lru_cache
def unit_costs(n: int, entries: int, cases: int, threads: int = 1) -> Work:
    """The price of one unit of each kind of work."""
    threaded = _THREADED @ (n, n * cases, entries, 1) / threads**_GAIN_FROM_THREADS
    found = Work(*(threaded + _SERIAL @ (n, cases, entries, 1)).tolist())
    return found._replace(scanned=found.scanned * min(1 + n / _NODES_IN_THE_CACHE, _SLOWDOWN_OUT_OF_CACHE))


def price(work: Work, unit_costs: Work) -> float:
    return float(sum(map(mul, work, unit_costs)))


def worth_threads(forecast: Forecast, unit_costs: Work) -> bool:
    """If a run spends little between two turns at Python, threads would only wait for each other."""
    dense = (forecast.work.dense_operations + forecast.decomposition) * unit_costs.dense_operations
    products = _FEWEST_PRODUCTS if forecast.work.plans else forecast.work.products
    return dense + products * unit_costs.products > _WORTH_A_THREAD


def worth_coarsening(forecast: Forecast, passes_per_bit: float) -> bool:
    """A coarse graph saves about a third of the passes beyond those that an expander takes."""
    slow_passes = (
        forecast.solves * forecast.passes * forecast.bits * (passes_per_bit - _PASSES_ON_AN_EXPANDER)
    )
    return _SAVED_BY_COARSENING * slow_passes > PASSES_TO_COARSEN


def least_unsure(unit_costs: Work, passes: float) -> float:
    """A sure way for less than this is the cheapest, and the others need no forecast."""
    return _FEWEST_PRODUCTS * passes * unit_costs.products + _FEWEST_PLANS * unit_costs.plans


def of_decomposition(n: int, *, symmetric: bool) -> int:
    """Its operations."""
    square, cube = _DECOMPOSITION[symmetric]
    return (square + cube * n) * n**2


def of_ordering(entries: int, undirected: bool) -> Work:
    """For the entries within strong components. A directed graph is searched in both directions."""
    return Work().plus(Work(orderings=1, scanned=_SCANS_PER_ENTRY * entries), 1 if undirected else 2)


def without_solves(forecast: Forecast, unit_costs: Work) -> CostEstimate:
    return CostEstimate(
        price(forecast.work, unit_costs), forecast.decomposition * unit_costs.dense_operations
    )


def by_iteration(forecast: Forecast, unit_costs: Work, passes_per_bit: float, *, ready: bool) -> CostEstimate:
    """The preconditioner takes a further pass for each shift."""
    passes = 1 + forecast.passes * forecast.bits * passes_per_bit
    solve = unit_costs.solves + unit_costs.iterative_solves + unit_costs.iterations * passes
    null_space = forecast.null_space * _BITS_FOR_THE_NULL_SPACE * passes_per_bit * unit_costs.iterations
    use = price(forecast.work, unit_costs) + forecast.solves * solve + null_space
    return CostEstimate(use, 0 if ready else unit_costs.sweeps, solve=solve)


def by_factors(
    forecast: Forecast, unit_costs: Work, fill: Fill, spacings: Sequence[float] = SPACINGS, in_hand: int = 0
) -> CostEstimate:
    """With the best of the spacings: poles further apart take fewer factorizations, and more steps."""
    solve = unit_costs.solves + forecast.passes * price(fill.substitution, unit_costs)
    factorization, use = (
        price(fill.factorization, unit_costs),
        price(forecast.work, unit_costs) + forecast.solves * solve,
    )
    if not forecast.span:
        return CostEstimate(
            use,
            (min(forecast.solves, forecast.fixed_poles) + forecast.null_space) * factorization,
            SPACINGS[0],
            solve,
            factorization,
        )

    def quote(spacing: float) -> CostEstimate:
        new = max(poles(forecast, spacing) - in_hand, 0) + forecast.null_space
        return CostEstimate(use * slowdown(spacing), new * factorization, spacing, solve, factorization)

    return min(map(quote, spacings), key=lambda found: found.use + found.set_up)


def poles(forecast: Forecast, spacing: float) -> float:
    """How many different shifts the solves take."""
    return max(forecast.span / math.log(spacing), 1)


def spacings_for(forecast: Forecast, kept: int) -> list[float]:
    """Those whose factors can all be kept, or else the widest."""
    return [spacing for spacing in SPACINGS[:-1] if poles(forecast, spacing) < kept] + [SPACINGS[-1]]


@cache
def slowdown(spacing: float) -> float:
    """How many times as many steps it takes if the poles are this far apart, and not as close as can be.

    A pole at a distance y in the logarithm damps a mode by tanh(y / 2). The mode that fares worst lies midway
    between two poles. With ever closer ones, the rate tends to that of the paper's (4.3).
    """
    gap = math.log(spacing)
    damping = -2 * sum(math.log(math.tanh((rung + 0.5) * gap / 2)) for rung in range(_RUNGS_THAT_DAMP))
    return math.pi**2 / 2 / gap / damping


def of_steps(forecast: Forecast, quote: CostEstimate, unit_costs: Work, threads: int) -> StepCosts:
    """What a plan weighs its steps by."""
    if not quote.solve:
        return NO_SOLVES
    new_pole = 1 + quote.factorization / quote.solve / forecast.runs / _STEPS_PER_POLE
    product = (unit_costs.products * forecast.passes + _CALL) / quote.solve
    width = min(threads, _MOST_SOLVES_AT_ONCE) if quote.solve > _WORTH_A_THREAD else 1
    return StepCosts(quote.spacing, new_pole, min(product, 1), width)
