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

# These five only limit the cost: the bound comes from the true residual.
# GCROT keeps this many vectors in each of this many cycles, and its solution is refined this many times.
_VECTORS = 30
_CYCLES = 10
_REFINEMENTS = 8
# Most solves end within this many products, which seldom repay a factorization. From `benchmarks.survey`.
_PRODUCTS_EXPECTED = 16
# A solve is asked to lower its residual by a factor between these. Beyond them, the products' errors could
# stall it.
_TIGHTEST_SOLVE = 1e-4
_LOOSEST_SOLVE = 0.1
# The fraction of the tolerance that each of the products, the residual and the traps may add. A margin.
_FRACTION = 1 / 8
# The mean times of stay give a bound if their residual is below 1 at every node. They are used if it is below
# the first of these, and are solved for down to the second.
_USABLE_RESIDUAL = 1 / 2
_RESIDUAL_OF_THE_TIMES = 0.1
# What the products may add to that residual, if the preconditioner's guess at the times is right.
_PRODUCT_ERROR_IN_THE_TIMES = 1e-4
# A net inflow into a trap counts as real if it exceeds this many roundings of a result. A margin.
_ROUNDINGS_OF_AN_INFLOW = 16


class _System:
    """T = diffusivity (L^T)^alpha + decay, on the nodes that are not held. `steps` counts its products."""

    def __init__(self, model: Model, accuracy: float) -> None:
        self.diffusion = DiffusionOperator(model, accuracy, _PRODUCTS_EXPECTED)
        self.steps = 0
        self._decay = model.decay[0]
        self.free = ~np.isin(np.arange(len(self._decay)), model.held)
        self._norm = model.engine.sizes
        self._inverse = self.diffusion.inverse(model.decay[None], 0.0)
        self._last = self._last_image = np.zeros(len(self._decay))

    def outflow(self, x: Array) -> Array:
        """T x, at the held nodes too."""
        # GCROT ends with the product of its solution, which the residual's bound needs too.
        if not np.array_equal(x, self._last):
            self.steps += 1
            self._last = x.copy()
            self._last_image = self.diffusion(x[None])[0] + self._decay * x
        return self._last_image

    def solve(self, b: Array, x: Array, relative: float, absolute: float = 0.0) -> tuple[Array, float]:
        """Solve T x = b from a guess with the held values. Returns x and a bound on its residual's norm.

        It aims at a residual of `relative` times the norm of x, or of `absolute`. That residual is followed
        through the corrections, whose sum is rounded only once.
        """
        shape = len(b), len(b)
        matrix = LinearOperator(shape, lambda v: self.free * self.outflow(v), dtype=float)
        inverse = LinearOperator(shape, lambda v: self._inverse(v[None, None])[0, 0], dtype=float)
        image = self.outflow(x)
        residual = self.free * (b - image)
        product_error = self._error_of_product(x, image)
        last_length = math.inf
        for _ in range(_REFINEMENTS):
            size = self._norm(residual)
            allowed = max(relative * self._norm(x), absolute, product_error)
            # The iteration lowers the 2-norm, which may be the larger of the two.
            length = dnrm2(residual)
            if not (allowed < size and length < last_length / 2):
                break
            last_length = length
            wanted = allowed / max(size, length) / 2
            rtol = min(max(wanted, _TIGHTEST_SOLVE), _LOOSEST_SOLVE)
            unit_change, _ = gcrotmk(
                matrix, residual / size, M=inverse, rtol=rtol, m=_VECTORS, maxiter=_CYCLES
            )
            change = size * unit_change
            if not np.isfinite(change).all():
                break
            image = size * self.outflow(unit_change)
            x = x + change
            residual = residual - self.free * image
            product_error += self._error_of_product(change, image)
        return x, float(self._norm(residual) + product_error)

    def _error_of_product(self, x: Array, image: Array) -> float:
        rounding = FEW_ROUNDINGS * (self._norm(image) + self._norm(self._decay * x))
        return float(self.diffusion.error * self._norm(x) + rounding)


def steady_state(model: Model, backward: Engine, u0: Array, tol: float, labels: Sequence[Hashable]) -> Answer:
    """The state that the model tends to from u0. `backward` is the engine for L.

    A closed component without any loss is a *trap*: it keeps the mass that it gets, and makes T singular.
    So the traps are held while the other nodes are solved for, and are treated apart.
    """
    trapped = trapped_nodes(model)
    draining = replace(model, held=np.union1d(model.held, np.flatnonzero(trapped)))
    longest = _longest_stay(replace(draining, engine=backward))
    system = _System(draining, _FRACTION * tol / (longest * model.fastest_diffusion + 1))
    fixed = np.where(system.free | trapped, 0, u0)
    traps_first = model.engine.laplacian.backward and trapped.any()
    if traps_first:
        # Backward, a trap settles on its own. It then acts on the other nodes as if it were held.
        in_traps, trap_error = _settled(model, trapped * u0, trapped * model.source[0], 0.0, tol, labels)
        fixed = np.where(trapped, in_traps, fixed)
    u, residual = system.solve(model.source[0], fixed, _FRACTION * tol / (longest + TINY))
    error = result_rounding(len(u)) * model.norms(u)
    if residual:  # Without one there is no error, even if `longest` is infinite.
        error += longest * residual
    if traps_first:
        fastest_growth = max(-model.decay.min(), 0)
        error += trap_error * (1 + longest * fastest_growth)
    elif trapped.any():
        in_traps, trap_error = _in_traps(model, system, u0, u, residual, tol, labels)
        u = u + in_traps
        # What the other nodes lack or have too much has gone to the traps, so it counts twice.
        error = 2 * error + trap_error
    return Answer(u[None, :, None], np.array([[error]]), system.steps, "steady state by GCROT", Stop.STALLED)


def trapped_nodes(model: Model) -> Array:
    """Whether each node is in a closed component with no decay and no held node."""
    laplacian = model.engine.laplacian
    losing = model.decay[0] != 0
    losing[model.held] = True
    if not model.degrees.any():
        return ~losing
    is_trap = laplacian.closed & (np.bincount(laplacian.strong, losing) == 0)
    return is_trap[laplacian.strong]


def _longest_stay(model: Model) -> float:
    """A bound on the norm of T^-1, from the mean times h for which mass stays, which solve T^T h = 1.

    The `model` has L in either direction: for one that runs backward, T h = 1 bounds the maximum norm.

    T has no positive entry off its diagonal. So the model is stable if and only if those times are positive.
    """
    n = model.decay.shape[1]
    if len(model.held) == n:
        return 0.0
    preconditioner = DiffusionOperator(model, 1, expected=1).inverse(model.decay[None], 0.0)
    guess = abs(preconditioner(np.ones((1, 1, n)))).max()
    likely_enough = _PRODUCT_ERROR_IN_THE_TIMES / (guess * model.fastest_diffusion + 1)
    for accuracy in (likely_enough, FINEST_ACCURACY):
        system = _System(model, accuracy)
        times, residual = system.solve(np.ones(n), np.zeros(n), 0, _RESIDUAL_OF_THE_TIMES)
        solved = residual < _USABLE_RESIDUAL
        if solved or model.alpha == 1:  # At alpha = 1 the products are exact whatever the accuracy.
            break
    if solved and times[system.free].min() > 0:
        return float(times.max() / (1 - residual))
    if (np.delete(model.decay[0], model.held) < 0).any():
        verdict = "outweighs" if solved else "seems to match or outweigh"
        raise FracpipeError(
            "there is no steady state that the solution tends to: where the decay is negative, growth "
            f"{verdict} the losses"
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
    """What ends up in the traps, and an estimate of its error. `u` is the steady state of the other nodes."""
    trapped = trapped_nodes(model)
    inflow = trapped * (model.source[0] - system.outflow(u))
    # The integral of u(t) - u over all time, whose outflow ends in the traps.
    transient = system.free * (u0 - u)
    integral, error = system.solve(transient, 0 * u, 0, _FRACTION * tol * float(model.norms(transient)))
    caught = trapped * (u0 - system.outflow(integral))
    inflow_error = 2 * residual * u.any()
    found, trap_error = _settled(model, caught, inflow, inflow_error, tol, labels)
    return found, error + trap_error


def _settled(
    model: Model, start: Array, inflow: Array, inflow_error: float, tol: float, labels: Sequence[Hashable]
) -> tuple[Array, float]:
    """What the traps tend to from this start with this steady inflow, and an estimate of its error."""
    engine = model.engine
    moves = model.degrees.any()
    rounding = result_rounding(len(start))
    net = inflow
    found = start
    if moves:
        net, found = limit(engine, np.column_stack([inflow, start]), tol).T
    if model.norms(net) > inflow_error + _ROUNDINGS_OF_AN_INFLOW * rounding * model.norms(inflow):
        node = int(abs(net * trapped_nodes(model)).argmax())
        raise FracpipeError(
            f"there is no steady state: mass {'builds up' if net[node] > 0 else 'drains'} without "
            f"end at the node {labels[node]!r}, from which no way leads to a decay or a fixed node"
        )
    error = 0.0
    if inflow.any() and moves:
        # An inflow with no net part keeps up the shape (L^T)^-alpha inflow on top of the limit.
        block = inflow[:, None] / model.diffusivity[0]
        shape = powers.power(engine, block, np.array([-model.alpha]), np.zeros(1), _FRACTION * tol)
        found = found + shape.values[0, :, 0]
        error = shape.error[0, 0]
    return found, float(error + rounding * model.norms(found))
