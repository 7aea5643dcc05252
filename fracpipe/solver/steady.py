"""The steady state of a linear model of one species. docs/methods/evolution.md has the derivation."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg.blas import dnrm2
from scipy.sparse.linalg import LinearOperator, gcrotmk

from fracpipe.errors import FracpipeError
from fracpipe.evolution.diffusion import FINEST_ACCURACY, DiffusionOperator
from fracpipe.evolution.model import Model
from fracpipe.families.limit import FEW_ROUNDINGS, result_rounding
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.stopping import Stop
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer
from fracpipe.solver import powers
from fracpipe.solver.limit import limit

# The iteration keeps so many vectors in each of so many cycles, and the solution is refined so many times.
# These only limit the cost: the bound comes from the true residual.
_VECTORS, _CYCLES, _REFINEMENTS = 30, 10, 8
# Of the tolerance, for the products and for the residual. The times need a residual below 1/2 at every node.
_FRACTION, _RESIDUAL_OF_THE_TIMES = 1 / 8, 0.1
# A solve is asked to lower its residual by a factor between these. Beyond them, noise could stall it.
_TIGHTEST_SOLVE, _LOOSEST_SOLVE = 1e-4, 0.1
_NOISE_IN_THE_TIMES = 1e-4  # What the products may add to that, if the preconditioner's guess is right.


class _System:
    """T = diffusivity (L^T)^alpha + decay, on the nodes that are not held."""

    def __init__(self, model: Model, accuracy: float) -> None:
        self.diffusion, self._decay = DiffusionOperator(model, accuracy), model.decay[0]
        self.free = ~np.isin(np.arange(len(self._decay)), model.held)
        self._norm, self.steps = model.engine.sizes, 0
        self._inverse = self.diffusion.inverse(model.decay[None], 0.0)

    def outflow(self, x: Array) -> Array:
        self.steps += 1
        return self.diffusion(x[None])[0] + self._decay * x

    def solve(self, b: Array, x: Array, relative: float, absolute: float = 0.0) -> tuple[Array, float]:
        """From a guess with the held values. Returns the solution, and a bound on the norm of its residual.

        That residual is followed through the corrections, whose sum is rounded only once.
        """
        shape, first = (len(b), len(b)), self.outflow(x)
        matrix = LinearOperator(shape, lambda v: self.free * self.outflow(v), dtype=float)
        inverse = LinearOperator(shape, lambda v: self._inverse(v[None, None])[0, 0], dtype=float)
        residual, noise, before = self.free * (b - first), self._noise(x, first), math.inf
        for _ in range(_REFINEMENTS):
            size, allowed = self._norm(residual), max(relative * self._norm(x), absolute, noise)
            # The iteration lowers the 2-norm, which may be the larger of the two.
            if not (allowed < size and (length := dnrm2(residual)) < before / 2):
                break
            gain = min(max(allowed / max(size, length) / 2, _TIGHTEST_SOLVE), _LOOSEST_SOLVE)
            change = (
                size * gcrotmk(matrix, residual / size, M=inverse, rtol=gain, m=_VECTORS, maxiter=_CYCLES)[0]
            )
            if not np.isfinite(change).all():
                break
            image, before = self.outflow(change), length
            x, residual, noise = x + change, residual - self.free * image, noise + self._noise(change, image)
        return x, float(self._norm(residual) + noise)

    def _noise(self, x: Array, image: Array) -> float:
        rounding = FEW_ROUNDINGS * (self._norm(image) + self._norm(self._decay * x))
        return float(self.diffusion.error * self._norm(x) + rounding)


def steady_state(model: Model, backward: Engine, u0: Array, tol: float, labels: Sequence[Hashable]) -> Answer:
    """`backward` is the engine for L. A closed component without any loss traps the mass that it gets."""
    trapped = trapped_nodes(model)
    draining = replace(model, held=np.union1d(model.held, np.flatnonzero(trapped)))
    longest = _longest_stay(replace(draining, engine=backward))
    system = _System(draining, _FRACTION * tol / (longest * model.fastest_diffusion + 1))
    fixed = np.where(system.free | trapped, 0, u0)
    runs_backward = model.engine.laplacian.backward
    if runs_backward and trapped.any():
        # Backward, a trap settles on its own. It then acts on the other nodes as if it were held.
        in_traps, more = _settled(model, trapped * u0, trapped * model.source[0], 0.0, tol, labels)
        fixed = np.where(trapped, in_traps, fixed)
    u, residual = system.solve(model.source[0], fixed, _FRACTION * tol / (longest + TINY))
    error = (longest * residual if residual else 0) + result_rounding(len(u)) * model.norms(u)
    if runs_backward and trapped.any():
        error += more * (1 + longest * max(-model.decay.min(), 0))
    elif trapped.any():
        in_traps, more = _in_traps(model, system, u0, u, residual, tol, labels)
        # What the other nodes lack or have too much has gone to the traps, so it counts twice.
        u, error = u + in_traps, 2 * error + more
    return Answer(u[None, :, None], np.array([[error]]), system.steps, "steady state by GCROT", Stop.STALLED)


def trapped_nodes(model: Model) -> Array:
    """Whether each node is in a closed component with no decay and no held node."""
    laplacian, losing = model.engine.laplacian, model.decay[0] != 0
    losing[model.held] = True
    if not model.degrees.any():
        return ~losing
    return (laplacian.closed & (np.bincount(laplacian.strong, losing) == 0))[laplacian.strong]


def _longest_stay(model: Model) -> float:
    """A bound on the norm of T^-1, from the mean times h for which mass stays, which solve T^T h = 1.

    The `model` has L in either direction: for one that runs backward, T h = 1 bounds the maximum norm.

    T has no positive entry off its diagonal. So the model is stable if and only if those times are positive.
    """
    n, growing = model.decay.shape[1], bool((np.delete(model.decay[0], model.held) < 0).any())
    if len(model.held) == n:
        return 0.0
    guess = abs(DiffusionOperator(model, 1).inverse(model.decay[None], 0.0)(np.ones((1, 1, n)))).max()
    for accuracy in (_NOISE_IN_THE_TIMES / (guess * model.fastest_diffusion + 1), FINEST_ACCURACY):
        system = _System(model, accuracy)
        times, residual = system.solve(np.ones(n), np.zeros(n), 0, _RESIDUAL_OF_THE_TIMES)
        if residual < 1 / 2 or model.alpha == 1:
            break
    if residual < 1 / 2 and times[system.free].min() > 0:
        return float(times.max() / (1 - residual))
    if growing:
        raise FracpipeError(
            "there is no steady state that the solution tends to: where the decay is negative, growth "
            f"{'outweighs' if residual < 1 / 2 else 'seems to match or outweigh'} the losses"
        )
    return math.inf


def _in_traps(
    model: Model,
    system: _System,
    u0: Array,
    u: Array,
    residual: float,
    tol: float,
    labels: Sequence[Hashable],
) -> tuple[Array, float]:
    """What settles there, and an estimate of its error. `u` is the steady state of the other nodes."""
    trapped = trapped_nodes(model)
    inflow = trapped * (model.source[0] - system.outflow(u))
    # The integral of u(t) - u over all time, whose outflow ends in the traps.
    excess = system.free * (u0 - u)
    integral, error = system.solve(excess, 0 * u, 0, _FRACTION * tol * float(model.norms(excess)))
    caught = trapped * (u0 - system.outflow(integral))
    found, more = _settled(model, caught, inflow, 2 * residual * u.any(), tol, labels)
    return found, error + more


def _settled(
    model: Model, start: Array, inflow: Array, inflow_error: float, tol: float, labels: Sequence[Hashable]
) -> tuple[Array, float]:
    """What the traps tend to from this start with this steady inflow, and an estimate of its error."""
    engine, moves, rounding = model.engine, model.degrees.any(), result_rounding(len(start))
    net, found = limit(engine, np.column_stack([inflow, start]), tol).T if moves else (inflow, start)
    if model.norms(net) > inflow_error + 16 * rounding * model.norms(inflow):
        node = int(abs(net * trapped_nodes(model)).argmax())
        raise FracpipeError(
            f"there is no steady state: mass {'builds up' if net[node] > 0 else 'drains'} without "
            f"end at the node {labels[node]!r}, from which no way leads to a decay or a fixed node"
        )
    error = 0.0
    if inflow.any() and moves:
        block, order = inflow[:, None] / model.diffusivity[0], np.array([-model.alpha])
        shape = powers.power(engine, block, order, np.zeros(1), _FRACTION * tol)
        found = found + shape.values[0, :, 0]
        error = shape.error[0, 0]
    return found, float(error + rounding * model.norms(found))
