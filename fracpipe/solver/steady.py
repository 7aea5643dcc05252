"""The steady state of a linear model of one species. docs/methods/evolution.md has the derivation."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.evolution.model import Model
from fracpipe.evolution.system import System
from fracpipe.families.limit import result_rounding
from fracpipe.linalg.arrays import TINY, Array
from fracpipe.linalg.stopping import Stop
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import Answer
from fracpipe.solver import powers
from fracpipe.solver.limit import limit

# The fraction of the tolerance that each of the products, the residual and the traps may add. A margin.
_FRACTION = 1 / 8
# The mean times of stay give a bound if their residual is below 1 at every node. They are used if it is below
# the first of these, and are solved for down to the second.
_USABLE_RESIDUAL = 1 / 2
_RESIDUAL_OF_THE_TIMES = 0.1
# The least decay gives a bound too, with no solve. It is looser, so it is used only if the residual that it
# asks for, relative to the fastest rate, is far above rounding.
_LEAST_RESIDUAL_BY_DECAY = 1e-10
# A net inflow into a trap counts as real if it exceeds this many roundings of a result. A margin.
_ROUNDINGS_OF_AN_INFLOW = 16


def steady_state(model: Model, backward: Engine, u0: Array, tol: float, labels: Sequence[Hashable]) -> Answer:
    """The state that the model tends to from u0. `backward` is the engine for L.

    A closed component without any loss is a *trap*: it keeps the mass that it gets, and makes T singular.
    So the traps are held while the other nodes are solved for, and are treated apart.
    """
    trapped = trapped_nodes(model)
    draining = replace(model, held=np.union1d(model.held, np.flatnonzero(trapped)))
    longest = _longest_stay(replace(draining, engine=backward), tol)
    system = System(draining)
    fixed = np.where(model.free, 0, u0)
    traps_first = model.engine.laplacian.backward and trapped.any()
    if traps_first:
        # Backward, a trap settles on its own. It then acts on the other nodes as if it were held.
        in_traps, trap_error = _settled(model, trapped * u0, trapped * model.source[0], 0.0, tol, labels)
        fixed = np.where(trapped, in_traps, fixed)
    (u,), residual = system.solve(model.source, fixed[None], _FRACTION * tol / (longest + TINY))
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
    return Answer(u[None, :, None], np.array([[error]]), system.steps, "steady state by GMRES", Stop.STALLED)


def trapped_nodes(model: Model) -> Array:
    """Whether each node is in a closed component with no decay and no held node."""
    laplacian = model.engine.laplacian
    losing = model.decay[0] != 0
    losing[model.held] = True
    if losing.all() or not model.degrees.any():
        return ~losing
    is_trap = laplacian.closed & (np.bincount(laplacian.strong, losing) == 0)
    return is_trap[laplacian.strong]


def _longest_stay(model: Model, tol: float) -> float:
    """A bound on the norm of T^-1, from the mean times h for which mass stays, which solve T^T h = 1.

    The `model` has L in either direction: for one that runs backward, T h = 1 bounds the maximum norm.

    T has no positive entry off its diagonal. So the model is stable if and only if those times are positive.
    """
    if not model.free.any():
        return 0.0
    least_decay = model.least_decay.item() / model.magnification
    if tol * least_decay > _LEAST_RESIDUAL_BY_DECAY * (model.fastest_diffusion + model.mean_decay.item()):
        return 1 / least_decay
    ones = np.ones(model.decay.shape)
    times, residual = System(model).solve(ones, 0 * ones, 0, _RESIDUAL_OF_THE_TIMES)
    solved = residual < _USABLE_RESIDUAL
    if solved and times[:, model.free].min() > 0:
        return float(times.max() / (1 - residual))
    if least_decay < 0:
        verdict = "outweighs" if solved else "seems to match or outweigh"
        raise FracpipeError(
            "there is no steady state that the solution tends to: where the decay is negative, growth "
            f"{verdict} the losses"
        )
    return math.inf


def _in_traps(
    model: Model,
    system: System,
    u0: Array,
    u: Array,
    residual: float,
    tol: float,
    labels: Sequence[Hashable],
) -> tuple[Array, float]:
    """What ends up in the traps, and an estimate of its error. `u` is the steady state of the other nodes."""
    trapped = trapped_nodes(model)
    (outflow,), outflow_error = system.outflow(u[None], _FRACTION * residual)
    inflow = trapped * (model.source[0] - outflow)
    inflow_error = 2 * residual * u.any() + outflow_error
    # The integral of u(t) - u over all time, whose outflow ends in the traps.
    transient = (u0 - u)[None] * (model.free & ~trapped)
    allowed = _FRACTION * tol * model.norms(transient).item()
    integral, error = system.solve(transient, 0 * transient, 0, allowed)
    (outflow,), outflow_error = system.outflow(integral, _FRACTION * allowed)
    caught = trapped * (u0 - outflow)
    found, trap_error = _settled(model, caught, inflow, inflow_error, tol, labels)
    return found, error + outflow_error + trap_error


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
