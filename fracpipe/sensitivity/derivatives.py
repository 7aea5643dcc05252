"""The derivatives of y^T f(L^T) x, for a *mass* x and an *observable* y, where f(x) = exp(-t x^alpha).

The routes sum a series for x with L^T, and another for y with L, so each vector gets steps of its own.
"""

from collections.abc import Callable
from functools import partial
from operator import call
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from fracpipe.families.limit import result_rounding
from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import Array, groups, in_lanes, inverse_permutation, lanes_for
from fracpipe.linalg.nullspace import VANISHING_SHIFT
from fracpipe.linalg.stopping import Stop
from fracpipe.linalg.threads import side_by_side
from fracpipe.routes import auxiliary_solves
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Task, parts
from fracpipe.routes.resources import single_threaded_blas, terms_that_fit
from fracpipe.routes.selector import MethodSelector
from fracpipe.routes.series import RationalRoute
from fracpipe.sensitivity.coefficients import CoefficientRule
from fracpipe.sensitivity.estimate import Errors, Estimator
from fracpipe.sensitivity.pairing import Pairing, Side
from fracpipe.series.kept import KeptSeries
from fracpipe.series.steps import NO_STEPS

# A mode can be too slow for f to move it, and still decide a derivative. A diffusion with so small an alpha
# moves every mode, so a series that serves it too resolves them all.
_ALPHA_FOR_ALL_MODES = 0.05
# At alpha = 1, f is smooth on the scale 1 / rate. Up to this rate, that spares the search for slower modes.
_RATE_OF_A_SHORT_TIME = 100
# On more nodes the starts go one by one, since fifty terms for eight of them would take over 1 GiB.
_MOST_NODES_FOR_GROUPS = 300_000
# Up to here, one group is paired while the series of the next are summed, which takes twice the memory.
# On a larger graph the threads share each pass over the matrix instead.
_MOST_NODES_TO_OVERLAP = 30_000


class Request(NamedTuple):
    """The two blocks have a column for each start."""

    mass: Array
    observable: Array
    alpha: float
    t: float
    pattern: sp.csr_array
    """The entries whose derivatives are wanted. They need not be edges of the graph."""
    by_alpha: bool = True
    """Without it, that derivative need not be accurate, which saves much at alpha = 1."""


class Derivatives(NamedTuple):
    """The first four are sums over all starts. The first two are as in `Pairing`."""

    rates: Array
    between_limits: Array
    alpha: float
    t: float
    mass_change: Array
    """f(L^T) x - x"""
    observable_change: Array
    """f(L) y - y"""
    errors: Errors
    description: str
    stop_reason: str


def least_tolerance(n: int) -> float:
    """The tightest tolerance that a series on n nodes can meet."""
    return 2 * result_rounding(n)


def derivatives(forward: Engine, backward: Engine, request: Request, tolerance: float) -> Derivatives:
    """From series that meet this tolerance. The two engines hold the same Laplacian, in either direction."""
    if not (forward.renumbered and backward.renumbered):
        return _in_groups(forward, backward, request, tolerance)
    # Both directions find the same order, since it depends on the adjacency alone.
    order = forward.renumbered.nodes
    position = inverse_permutation(order)
    pattern = request.pattern
    numbers = sp.csr_array((np.arange(pattern.nnz), position[pattern.indices], pattern.indptr), pattern.shape)
    numbers = numbers[order]
    inner = request._replace(mass=request.mass[order], observable=request.observable[order], pattern=numbers)
    found = _in_groups(forward.renumbered.engine, backward.renumbered.engine, inner, tolerance)
    places = inverse_permutation(numbers.data)
    return found._replace(
        rates=found.rates[places],
        between_limits=found.between_limits[places],
        mass_change=found.mass_change[position],
        observable_change=found.observable_change[position],
    )


def _in_groups(forward: Engine, backward: Engine, request: Request, tolerance: float) -> Derivatives:
    laplacian = forward.laplacian
    radius = laplacian.radius or 1.0
    rule = CoefficientRule(request.alpha, request.t, laplacian.scale, radius)
    needs_all_modes = request.alpha < 1 or request.by_alpha or rule.rate > _RATE_OF_A_SHORT_TIME
    # The steps for the rate 1 serve any earlier time, relative to the little that has moved by then.
    cases = [(request.alpha, max(rule.rate, 1))]
    if needs_all_modes:
        cases.append((_ALPHA_FOR_ALL_MODES, 1))
    family = Diffusion(*np.array(cases, dtype=np.float64).T)
    nodes, starts = request.mass.shape
    chunks = list(groups(starts) if nodes <= _MOST_NODES_FOR_GROUPS else parts(starts, 1))
    terms = terms_that_fit(nodes * lanes_for(chunks[0].stop), RationalRoute.most_steps)
    task = Task(family, np.full(len(family), tolerance), starts, kept_terms=terms)
    routes = _Routes(task)

    # The first group goes alone, since it plans the steps and finds the factors for all.
    mass = routes.side(forward, request.mass[:, chunks[0]])
    backward.workspace.learn_from(forward.workspace)
    sides = [mass, routes.side(backward, request.observable[:, chunks[0]])]
    del mass
    slowest = _slowest_mode(backward, task) if needs_all_modes else 0.0
    estimator = Estimator(request.alpha, rule.rate, laplacian.scale, radius, slowest)
    pairing = Pairing(laplacian, request.pattern, rule, estimator)
    found = []

    def pair() -> None:
        # Taking the terms off the list frees them for those of the next group.
        with single_threaded_blas():
            found.append(pairing.add(sides.pop(0), sides.pop(0), tolerance))

    threads = forward.workspace.threads if nodes <= _MOST_NODES_TO_OVERLAP else 1
    for group in chunks[1:]:
        backward.workspace.learn_from(forward.workspace)
        jobs: list[Callable[[], Any]] = [
            pair,
            partial(routes.side, forward, request.mass[:, group]),
            partial(routes.side, backward, request.observable[:, group]),
        ]
        sides += side_by_side(call, jobs, threads)[1:]
    pair()
    return Derivatives(
        pairing.rates,
        pairing.between_limits,
        alpha=float(sum(part.alpha.sum() for part in found)),
        t=float(sum(part.t.sum() for part in found)),
        mass_change=np.hstack([part.mass_change for part in found]),
        observable_change=np.hstack([part.observable_change for part in found]),
        errors=Errors(*np.hstack([part.errors for part in found])),
        description="; ".join(routes.descriptions),
        stop_reason=routes.stop_reason,
    )


class _Routes:
    """Has the series of a task summed in both directions. Later groups repeat the steps of the first."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._selectors: dict[Engine, MethodSelector] = {}
        self.descriptions: dict[str, None] = {}
        self.stop_reason = Stop.ROUNDING.value

    def side(self, engine: Engine, block: Array) -> Side:
        norms = engine.sizes(block)
        starts = block / np.where(norms > 0, norms, 1)
        if not engine.laplacian.entries:
            self.descriptions["no edges"] = None
            return Side(starts, norms, _without_steps(starts))
        if engine not in self._selectors:
            self._selectors[engine] = MethodSelector(engine.workspace, self._task)
        selector = self._selectors[engine]
        answer = engine.workspace.interruptibly(lambda: selector.answer(starts, np.ones(len(norms))))
        self.descriptions[answer.description] = None
        if not (answer.error <= self._task.tolerance[:, None]).all():
            self.stop_reason = answer.stop_reason
        assert answer.series
        return Side(starts, norms, answer.series)


def _slowest_mode(engine: Engine, task: Task) -> float:
    """A lower bound on the modulus of M's nonzero eigenvalues."""
    if not engine.laplacian.entries:
        return 1.0
    time = auxiliary_solves.longest_time(engine.workspace, task.accuracy_of_null_space)
    return float(np.fmax(1 / time, VANISHING_SHIFT))


def _without_steps(starts: Array) -> KeptSeries:
    """On a graph without edges, each start is its own limit."""
    zeros = np.zeros(starts.shape[1])
    by_step = np.empty((0, len(zeros)))
    return KeptSeries(NO_STEPS, in_lanes(starts)[None], zeros, by_step, by_step, zeros, zeros)
