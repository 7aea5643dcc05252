"""Traces of functions of M: exactly, or from random samples with their standard errors.

docs/methods/quantities.md explains the control variates and the jackknife.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from fracpipe.families.models import Diffusion
from fracpipe.linalg.arrays import LANES, Array
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.shifted import solution
from fracpipe.linalg.work import WIDE_PASS, Work
from fracpipe.routes import costs
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import SolveContext, Task, columns
from fracpipe.routes.resources import fits
from fracpipe.solver.limit import projection
from fracpipe.solver.vectors import in_parts, point_sources

# The tolerance of the diffusions of random samples, which is far below what chance adds; and that of the
# diffusions that give an exact trace, which is the package's default.
SAMPLED_TO = 1e-8
SUMMED_TO = 1e-10
# Up to this many nodes a trace is never sampled.
ALWAYS_EXACT = 500
# The eigenvalues alone take this many bytes for each entry of the matrix, and may take this fraction of the
# free memory.
_BYTES_PER_DENSE_ENTRY = 32
_MEMORY_FOR_EIGENVALUES = 0.6
# The regression on the controls costs about a plan for each case, and this many passes over each sample.
_PASSES_PER_SAMPLE = 10

# The control variate for long times uses this many slow modes, from this many rough steps of inverse
# iteration. Its shift is this fraction of the mean degree over sqrt(n). They affect only the variance.
_SLOW_MODES = 16
_INVERSE_ITERATIONS = 4
_ROUGH_SOLVE = 1e-4
_SHIFT_FACTOR = 1e-3
# Margins of the regression. A control counts as constant if it varies by less than the first, relative to its
# size or to the second. Directions among the controls that are weaker than the third are dropped.
_LEAST_VARIATION = 1e-9
_LEAST_CONTROL_SIZE = 1e-3
_LEAST_SINGULAR_VALUE = 1e-8
_MOST_LEVERAGE = 0.99  # At 1, the jackknife would divide by 0.


class Integrand(ABC):
    """The functions F whose traces are wanted: a few terms for each of the `cases`.

    The zero eigenvalues' part of a trace is known, and is left out everywhere here.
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
    """From the eigenvalues where that costs no more than sampling, and otherwise from random samples.

    Eigenvalues below rounding are lost, but the other routes find their modes. So cases in which those matter
    are done again: by all columns of f(M) on a small graph, and by samples on a large one.
    """
    laplacian = engine.laplacian
    value = integrand(np.zeros(0)).sum(axis=-1)  # Zeros, by term and case.
    no_samples = np.zeros((*value.shape, 0))
    if not laplacian.entries:
        return Traces(value, no_samples)
    small = laplacian.n <= max(ALWAYS_EXACT, samples)
    if not decomposing_pays(engine, integrand.solved(), samples):
        if small:
            return Traces(_summed(engine, integrand), no_samples)
        return _sampled(engine, integrand, seed, samples)
    value, error = integrand.by_eigenvalues(engine)
    tolerance = SUMMED_TO if small else SAMPLED_TO
    uncertain = np.flatnonzero(~(error <= tolerance))
    if not len(uncertain):
        return Traces(value, no_samples)
    rest = type(integrand)(integrand.cases.select(uncertain))
    if small:
        value[:, uncertain] = _summed(engine, rest)
        return Traces(value, no_samples)
    sampled = _sampled(engine, rest, seed, samples)
    influence = np.zeros((*value.shape, samples))
    value[:, uncertain] = sampled.value
    influence[:, uncertain] = sampled.influence
    return Traces(value, influence)


def decomposing_pays(engine: Engine, family: Diffusion, samples: int) -> bool:
    """Whether all eigenvalues cost no more than this many samples would."""
    laplacian = engine.laplacian
    if laplacian.n <= ALWAYS_EXACT:
        return True
    unit_costs = engine.workspace.unit_costs(len(family), engine.workspace.threads)
    operations = costs.of_decomposition(laplacian.n, symmetric=laplacian.reversible)
    decomposing = operations * unit_costs.dense_operations
    if laplacian.reversible:
        decomposing /= 2  # It needs no eigenvectors then.
    diffusions = engine.estimated_cost(Task(family, np.full(len(family), SAMPLED_TO), samples))
    regression = costs.cost_of(Work(plans=1, projections=_PASSES_PER_SAMPLE * samples), unit_costs)
    if decomposing > diffusions + regression * len(family):
        return False
    return fits(_BYTES_PER_DENSE_ENTRY * laplacian.n**2, _MEMORY_FOR_EIGENVALUES)


def _summed(engine: Engine, integrand: Integrand) -> Array:
    """The traces as the sums of all diagonal entries, from a diffusion for each node."""
    n = engine.laplacian.n
    family = integrand.solved()
    limit_of = projection(engine, SUMMED_TO)

    def sources(part: slice) -> Array:
        return columns(point_sources(n, np.arange(n)[part]))

    total = np.zeros(1)
    task = Task(family, np.full(len(family), SUMMED_TO), n)
    for part, answer in in_parts(engine, task, sources):
        g = sources(part)
        total = total + integrand.forms(answer.values - limit_of(g), g).sum(axis=-1)
    return total


def _sampled(engine: Engine, integrand: Integrand, seed: int, samples: int) -> Traces:
    """The mean of g^T F(M) g over random signs g (Hutchinson).

    Other forms in g whose means are known serve as control variates: those of M and M^2 follow it at short
    times, and those of the limit and of the slowest modes at long times.
    """
    laplacian = engine.laplacian
    family = integrand.solved()

    def signs(part: slice) -> Array:
        # Each sample has a generator of its own, so that the result does not depend on the size of a part.
        generators = (np.random.default_rng([seed, 1, index]) for index in range(part.start, part.stop))
        return np.column_stack(
            [generator.integers(2, size=laplacian.n) * 2.0 - 1 for generator in generators]
        )

    slow = _slow_subspace(engine, np.random.default_rng([seed, 0]))
    ritz, ritz_vectors = np.linalg.eig(slow.T @ _product(laplacian, slow))
    # F may grow to the left of the imaginary axis, so a Ritz value there is mirrored.
    at_ritz = integrand((ritz - ritz.real + abs(ritz.real)) * laplacian.scale)
    limit_of = projection(engine, SAMPLED_TO)

    forms = np.empty((*at_ritz.shape[:2], samples))
    controls = np.empty((3, samples))
    along_slow = np.empty((_SLOW_MODES, samples))
    task = Task(family, np.full(len(family), SAMPLED_TO), samples)
    for part, answer in in_parts(engine, task, signs, in_lanes=True):
        g = signs(part)
        limits = limit_of(g)
        once = _product(laplacian, g)
        twice = _product(laplacian, once)
        answer.values -= limits
        forms[..., part] = integrand.forms(answer.values, g)
        controls[:, part] = [(g * image).sum(axis=0) for image in (limits, once, twice)]
        along_slow[:, part] = slow.T @ g

    # Each control is centred by its known mean, which is the trace of its matrix.
    trace_of_square = laplacian.degree @ laplacian.degree + laplacian.outflow.multiply(laplacian.inflow).sum()
    controls -= np.array([[laplacian.closed.sum()], [laplacian.degree.sum()], [trace_of_square]])
    duals = np.linalg.pinv(ritz_vectors)
    by_mode = (ritz_vectors.T @ along_slow) * (duals @ along_slow) - np.diag(duals @ ritz_vectors)[:, None]
    slow_control = (at_ritz @ by_mode).real

    value = np.empty(forms.shape[:2])
    for index in np.ndindex(value.shape):
        # The influences take the place of the forms, which saves a copy.
        value[index], forms[index] = _regressed(forms[index], np.vstack([controls, slow_control[index]]))
    return Traces(value, forms)


def _product(laplacian: Laplacian, block: Array) -> Array:
    """M times the columns, which are in the user's units."""
    root = 1 if laplacian.root is None else laplacian.root[:, None]
    return laplacian.multiply((block * root).T).T / root


def _slow_subspace(engine: Engine, rng: np.random.Generator) -> Array:
    """Orthonormal columns near the slowest modes, by inverse iteration. They need not be accurate."""
    laplacian = engine.laplacian
    limit_of = projection(engine, SAMPLED_TO)
    root = 1 if laplacian.root is None else laplacian.root[:, None]
    first = rng.standard_normal((laplacian.n, _SLOW_MODES))
    shift = _SHIFT_FACTOR * float(laplacian.degree.mean()) / laplacian.n**0.5

    def work(context: SolveContext) -> tuple[Array, bool]:
        solve = context.solver.prepare(shift)
        block = first
        for _ in range(_INVERSE_ITERATIONS):
            moving = block - limit_of(block)
            block = solution(solve, moving * root, _ROUGH_SOLVE) / root
            block = np.linalg.qr(block - limit_of(block))[0]
        return block, True

    solves = _INVERSE_ITERATIONS * _SLOW_MODES / LANES
    expected = costs.Forecast(Work(), solves=solves, passes=WIDE_PASS, bits=-math.log2(_ROUGH_SOLVE))
    return with_cheapest_solver(engine.workspace, expected, work)


def _regressed(values: Array, controls: Array) -> tuple[float, Array]:
    """The mean of the values, less what controls of mean 0 explain, and each sample's jackknife term.

    The last control is in the units of the values.
    """
    deviations = controls.std(axis=1)
    # A control that is constant but for rounding would explain the mean itself.
    sizes = np.append(abs(controls[:-1]).max(axis=1) + _LEAST_CONTROL_SIZE, abs(values).max())
    varying = deviations > _LEAST_VARIATION * sizes
    standardized = controls[varying] / deviations[varying, None]
    design = np.column_stack([np.ones(len(values)), *standardized])
    inverse = np.linalg.pinv(design, rcond=_LEAST_SINGULAR_VALUE)
    coefficients = inverse @ values
    residuals = values - design @ coefficients
    leverage = np.minimum(np.einsum("ij,ji->i", design, inverse), _MOST_LEVERAGE)
    return float(coefficients[0]), inverse[0] * residuals / (1 - leverage)
