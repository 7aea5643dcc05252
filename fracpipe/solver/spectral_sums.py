"""The quantities that are traces: the mean return probability, the entropy and the specific heat."""

from typing import NamedTuple

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.families.models import Diffusion
from fracpipe.families.response import Response
from fracpipe.linalg.arrays import Array
from fracpipe.routes.engine import Engine
from fracpipe.solver.trace import SAMPLED_TO, Integrand, Traces, traces

# The relative step of a central difference in t. Its square is near the solves' tolerance.
_STEP = 2.0**-13
# exp(-z) underflows to 0 before this, and a larger z could overflow when it is squared.
_LARGEST_EXPONENT = 1e3
# Traces from diffusions have the error of that difference in t. So they replace those from the eigenvalues
# only if these are this many times worse than the tolerance. A margin.
_LEEWAY_FOR_EIGENVALUES = 100
# The solves' errors are carried into a standard error only roughly, with factors of this size. A margin.
_MARGIN = 10


class ReturnProbability(Integrand):
    """f itself."""

    def __call__(self, x: Array) -> Array:
        return self.cases(x)[None]

    def solved(self) -> Diffusion:
        return self.cases

    def forms(self, moving: Array, g: Array) -> Array:
        return _inner(moving, g)[None]

    def by_eigenvalues(self, engine: Engine) -> tuple[Array, Array]:
        workspace = engine.workspace
        n = engine.laplacian.n
        family = self.cases.scaled(engine.laplacian.scale)
        if engine.laplacian.reversible:
            values, error = workspace.eigenvalues
            uncertainty = abs(family(np.maximum(values - error, 0)) - family(values + error))
            return family(values).sum(axis=1)[None], uncertainty.sum(axis=1) / n
        modes = workspace.decompose()
        if not modes:
            return np.zeros((1, len(family))), np.full(len(family), np.inf)
        response = Response(modes, family)
        # Each mode's projector has the trace 1, but for the rounding that the response's bound allows for.
        by_mode = np.einsum("ij,ji->i", modes.left, modes.right)
        moving = len(modes.eigenvalues) + (response.changes @ by_mode).real
        return moving[None], response.error(modes.left, np.eye(n)).mean(axis=1)


class Moments(Integrand):
    """z^k exp(-z) for k = 0, 1, 2, where z = t x^alpha. M must be symmetric."""

    def __call__(self, x: Array) -> Array:
        z = np.minimum(self.cases.argument(x.real), _LARGEST_EXPONENT)
        weights = np.exp(-z)
        return np.array([weights, z * weights, z * z * weights])

    def solved(self) -> Diffusion:
        """Just before and after half the time. Squares and products of the two then give all three terms.

        An error counts only as much as what still moves, and no second difference is taken.
        """
        times = np.outer([1 - _STEP, 1 + _STEP], self.cases.rate / 2)
        return Diffusion(np.tile(self.cases.alpha, 2), times.ravel())

    def forms(self, moving: Array, g: Array) -> Array:
        early, late = np.split(moving, 2)
        change = np.subtract(early, late, out=early)
        mixed = _inner(change, late)
        square = _inner(change, change)
        return np.array([_inner(late, late) + mixed, (mixed + square / 2) / _STEP, square / _STEP**2])

    def by_eigenvalues(self, engine: Engine) -> tuple[Array, Array]:
        values, error = engine.workspace.eigenvalues
        scale = engine.laplacian.scale
        found = self(values * scale).sum(axis=-1)
        uncertainty = abs(self(np.maximum(values - error, 0) * scale) - self((values + error) * scale))
        total = found[0] + engine.laplacian.closed.sum()
        return found, uncertainty.sum(axis=(0, 2)) / total / _LEEWAY_FOR_EIGENVALUES


class _Statistics(NamedTuple):
    """Of z = t x^alpha over the eigenvalues x, each with the probability exp(-z) / Z. All are by case."""

    traces: Traces
    total: Array
    """The partition function Z."""
    mean: Array
    mean_square: Array
    noise: Array
    """The size of the solves' errors beside Z."""


def mean_return_probability(engine: Engine, cases: Diffusion, **sampling: int) -> tuple[Array, Array]:
    """The trace of f(M) over n for each case, with its standard error."""
    n = engine.laplacian.n
    zero_eigenvalues = engine.laplacian.closed.sum()
    found = traces(engine, ReturnProbability(cases), **sampling)
    error = _standard_error(found, np.ones((1, 1)) / n, SAMPLED_TO / _MARGIN)
    trace = np.clip(found.value[0] + zero_eigenvalues, zero_eigenvalues, n)
    return trace / n, error


def entropy(engine: Engine, cases: Diffusion, **sampling: int) -> tuple[Array, Array]:
    """log Z plus the mean of z for each case, with its standard error."""
    found, total, mean, _, noise = _statistics(engine, cases, **sampling)
    gradient = np.array([1 - mean, np.ones_like(mean), np.zeros_like(mean)]) / total
    # It falls from log n to the logarithm of the number of components. Chance may not take it beyond those.
    least, most = np.log([engine.laplacian.closed.sum(), engine.laplacian.n])
    return np.clip(np.log(total) + mean, least, most), _standard_error(found, gradient, noise)


def specific_heat(engine: Engine, cases: Diffusion, **sampling: int) -> tuple[Array, Array]:
    """The variance of z for each case, with its standard error."""
    found, total, mean, mean_square, noise = _statistics(engine, cases, **sampling)
    gradient = np.array([2 * mean**2 - mean_square, -2 * mean, np.ones_like(mean)]) / total
    noise = _MARGIN * noise
    error = _standard_error(found, gradient, noise * (np.sqrt(mean_square) + noise))
    return np.maximum(mean_square - mean**2, 0), error


def _statistics(engine: Engine, cases: Diffusion, **sampling: int) -> _Statistics:
    laplacian = engine.laplacian
    if not laplacian.reversible:
        raise FracpipeError(
            "the entropy and the specific heat need an undirected graph, whose eigenvalues are real: "
            "make it so, as A + A.T or by reading it with `directed=False`"
        )
    found = traces(engine, Moments(cases), **sampling)
    moving, first, second = np.maximum(found.value, 0)
    total = moving + laplacian.closed.sum()
    noise = SAMPLED_TO * np.sqrt(laplacian.n / total)
    return _Statistics(found, total, first / total, second / total, noise)


def _standard_error(found: Traces, gradient: Array, noise: Array | float) -> Array:
    """The standard error of a quantity that has this gradient in the traces. It is 0 for an exact case.

    Where the controls leave next to nothing to chance, the solves' own `noise` is what remains.
    """
    influence = (gradient[..., None] * found.influence).sum(axis=0)
    is_sampled = found.influence.any(axis=(0, 2))
    return np.hypot(np.linalg.norm(influence, axis=-1), noise * is_sampled)


def _inner(x: Array, y: Array) -> Array:
    """The inner product of each column of x with the same column of y."""
    return np.einsum("...ij,...ij->...j", x, y)
