"""Traces of functions of M: from all the diagonal's entries, or from random samples with their errors."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import Array
from fracpipe.linalg.kernels.bindings import LANES
from fracpipe.linalg.shifted import solution
from fracpipe.linalg.work import WIDE_PASS, Work
from fracpipe.routes import costs
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import SolveContext, Task, columns
from fracpipe.routes.resources import fits
from fracpipe.solver.limit import projection
from fracpipe.solver.vectors import in_parts, point_sources

SAMPLED_TO, SUMMED_TO = 1e-8, 1e-10
_ALWAYS_EXACT = 500
_SLOW_MODES, _INVERSE_ITERATIONS = 16, 4


class Integrand(ABC):
    """The functions F whose traces are wanted: a few terms for each of the `cases`.

    The zero eigenvalues' share of a trace is known, and is left out everywhere here.
    """

    def __init__(self, cases: Diffusion) -> None:
        self.cases = cases

    @abstractmethod
    def __call__(self, x: Array) -> Array:
        """By term, case and point."""

    @abstractmethod
    def solved(self) -> Diffusion:
        """The family f that `forms` needs."""

    @abstractmethod
    def forms(self, moving: Array, g: Array) -> Array:
        """g^T F(M) g by term, case and start, from `moving` = f(M) g - P g, which it may overwrite."""

    @abstractmethod
    def by_eigenvalues(self, engine: Engine) -> tuple[Array, Array]:
        """The traces by term and case, and for each case how far the quantity may be off."""


@dataclass(frozen=True)
class Traces:
    """By term and case. The norm of `influence` over its last axis, of the samples, is the standard error."""

    value: Array
    influence: Array


def traces(engine: Engine, integrand: Integrand, *, seed: int, samples: int) -> Traces:
    """Exact where that costs no more than sampling."""
    laplacian, cases = engine.laplacian, integrand.cases
    small, value = laplacian.n <= max(_ALWAYS_EXACT, samples), integrand(np.zeros(0)).sum(axis=-1)
    if laplacian.entries:
        if not _decomposing_pays(engine, integrand.solved(), samples):
            if not small:
                return _sampled(engine, integrand, seed, samples)
            error = np.full(len(cases), math.inf)
        else:
            value, error = integrand.by_eigenvalues(engine)
        # Eigenvalues below rounding are lost, but the other routes find their modes.
        if len(uncertain := np.flatnonzero(~(error <= (SUMMED_TO if small else SAMPLED_TO)))):
            rest = type(integrand)(cases.select(uncertain))
            if not small:
                sampled, influence = _sampled(engine, rest, seed, samples), np.zeros((*value.shape, samples))
                value[:, uncertain], influence[:, uncertain] = sampled.value, sampled.influence
                return Traces(value, influence)
            value[:, uncertain] = _summed(engine, rest)
    return Traces(value, np.zeros((*value.shape, 0)))


def _decomposing_pays(engine: Engine, family: Diffusion, samples: int) -> bool:
    laplacian, n = engine.laplacian, engine.laplacian.n
    if n <= _ALWAYS_EXACT:
        return True
    # Without the eigenvectors it takes half the time.
    unit_costs = costs.unit_costs(n, laplacian.entries, len(family), engine.workspace.threads)
    cost = costs.of_decomposition(n, symmetric=laplacian.reversible) * unit_costs.dense_operations
    cost *= 0.5 if laplacian.reversible else 1
    sampling = engine.estimated_cost(Task(family, np.full(len(family), SAMPLED_TO), samples))
    # The regression on the controls costs about a plan for each case, and a few passes over each sample.
    sampling += costs.cost_of(Work(plans=1, projections=10 * samples), unit_costs) * len(family)
    return cost <= sampling and fits(32 * n**2, 0.6)


def _summed(engine: Engine, integrand: Integrand) -> Array:
    n, family = engine.laplacian.n, integrand.solved()
    still, total = projection(engine, SUMMED_TO), np.zeros(1)

    def sources(part: slice) -> Array:
        return columns(point_sources(n, np.arange(n)[part]))

    for part, answer in in_parts(engine, Task(family, np.full(len(family), SUMMED_TO), n), sources):
        total = total + integrand.forms(answer.values - still(sources(part)), sources(part)).sum(axis=-1)
    return total


def _sampled(engine: Engine, integrand: Integrand, seed: int, samples: int) -> Traces:
    """The mean of g^T F(M) g over random signs g (Hutchinson).

    Other forms in g whose means are known serve as control variates: those of M and M^2 follow it at short
    times, and those of the limit and of the slowest modes at long times.
    """
    laplacian, n, family = engine.laplacian, engine.laplacian.n, integrand.solved()
    root = 1 if laplacian.root is None else laplacian.root[:, None]

    def product(block: Array) -> Array:
        return laplacian.multiply((block * root).T).T / root

    def signs(part: slice) -> Array:
        generators = (np.random.default_rng([seed, 1, index]) for index in range(part.start, part.stop))
        return np.column_stack([generator.integers(2, size=n) * 2.0 - 1 for generator in generators])

    slow = _slow_subspace(engine, np.random.default_rng([seed, 0]))
    ritz, modes = np.linalg.eig(slow.T @ product(slow))
    at_ritz = integrand((ritz - ritz.real + abs(ritz.real)) * laplacian.scale)
    still, duals = projection(engine, SAMPLED_TO), np.linalg.pinv(modes)
    forms = np.empty((*at_ritz.shape[:2], samples))
    controls, along = np.empty((3, samples)), np.empty((_SLOW_MODES, samples))
    task = Task(family, np.full(len(family), SAMPLED_TO), samples)
    for part, answer in in_parts(engine, task, signs, in_lanes=True):
        g = signs(part)
        limits, image, along[:, part] = still(g), product(g), slow.T @ g
        forms[..., part] = integrand.forms(np.subtract(answer.values, limits, out=answer.values), g)
        controls[:, part] = [(g * other).sum(axis=0) for other in (limits, image, product(image))]
    trace_of_square = laplacian.degree @ laplacian.degree + laplacian.outflow.multiply(laplacian.inflow).sum()
    controls -= np.array([[laplacian.closed.sum()], [laplacian.degree.sum()], [trace_of_square]])
    of_slow_modes = (at_ritz @ ((modes.T @ along) * (duals @ along) - np.diag(duals @ modes)[:, None])).real
    value = np.empty(forms.shape[:2])
    for index in np.ndindex(value.shape):
        value[index], forms[index] = _regressed(forms[index], np.vstack([controls, of_slow_modes[index]]))
    return Traces(value, forms)


def _slow_subspace(engine: Engine, rng: np.random.Generator) -> Array:
    """Orthonormal columns near the slowest modes, by inverse iteration. They need not be accurate."""
    laplacian, still = engine.laplacian, projection(engine, SAMPLED_TO)
    root = 1 if laplacian.root is None else laplacian.root[:, None]
    first = rng.standard_normal((laplacian.n, _SLOW_MODES))

    def work(context: SolveContext) -> tuple[Array, bool]:
        block, solve = first, context.solver.prepare(1e-3 * float(laplacian.degree.mean()) / laplacian.n**0.5)
        for _ in range(_INVERSE_ITERATIONS):
            block = solution(solve, (block - still(block)) * root, 1e-4) / root
            block = np.linalg.qr(block - still(block))[0]
        return block, True

    solves = _INVERSE_ITERATIONS * _SLOW_MODES / LANES
    return with_cheapest_solver(
        engine.workspace, costs.Forecast(Work(), solves, WIDE_PASS, math.log2(1e4)), work
    )


def _regressed(values: Array, controls: Array) -> tuple[float, Array]:
    """The mean of the values, less what controls of mean 0 explain, and each sample's jackknife term."""
    spread = controls.std(axis=1)
    # A control that is constant but for rounding would explain the mean itself.
    varying = spread > 1e-9 * np.append(abs(controls[:-1]).max(axis=1) + 1e-3, abs(values).max())
    design = np.column_stack([np.ones(len(values)), *(controls[varying] / spread[varying, None])])
    inverse = np.linalg.pinv(design, rcond=1e-8)
    fit = inverse @ values
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), 0.99)
    return float(fit[0]), inverse[0] * (values - design @ fit) / (1 - leverage)
