"""Products with the diffusion's term of a model, and an approximate inverse of that term plus losses."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fracpipe.evolution.model import Model
from fracpipe.families.family import Family
from fracpipe.families.limit import FEW_ROUNDINGS
from fracpipe.families.models import Power, Restart
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.linalg.shifted import Solve, solution
from fracpipe.linalg.work import Work
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.costs import Forecast
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import NEAR_ROUNDING, Answer, SolveContext
from fracpipe.routes.repeated import Repeated
from fracpipe.routes.workspace import Workspace

# Relative to the operator's norm. A series can seldom show that a product is more accurate.
FINEST_ACCURACY = 1e-14
# The next four serve the preconditioner, and so affect only the speed. The first is its relative error.
_ROUGH = 0.1
_RATE_SPACING = 4  # Uniform rates are rounded to powers of this, so that their plans are used again.
_ROUGH_SOLVES_WITH_ONE_LEAK = 5
_PRODUCTS_IN_A_RUN = 128  # Roughly. Time steps take them in blocks.
# For `RelaxedProducts`, from `python -m benchmarks.survey`. A new accuracy takes a new plan, which pays if
# it is this many times looser than the last. Each is for so many products, and none is rougher than this.
_ACCURACY_SPACING = 30
_RELAXED_PRODUCTS = 8
_ROUGHEST = 0.03
# At alpha = 1 a held node is one whose leak is so many times the fastest rate.
_HOLDING = 1 / EPSILON

# It maps a stack of states to another.
Linear = Callable[[Array], Array]


class _BestEffort:
    """A function of the Laplacian on rows, as near to the tolerance as the routes can get.

    After a miss it asks only for what was reached, since every miss tries all routes.
    """

    def __init__(self, engine: Engine, family: Family, tolerance: float, expected: int) -> None:
        self._plan = partial(Repeated, engine, family, expected=expected)
        self._tolerance = tolerance
        self._repeated = self._plan(tolerance)
        self._laplacian = engine.laplacian

    def __call__(self, rows: Array) -> Answer:
        answer = self._repeated(np.ascontiguousarray(rows.T))
        reached = float((answer.error / (answer.sizes + TINY)).max())
        if self._tolerance < reached < math.inf:
            self._tolerance = 2 * reached
            self._repeated = self._plan(self._tolerance)
        laplacian = self._laplacian
        if not laplacian.irreducible:
            # Where no mass can get, a reaction could let a product's rounding grow, in all runs alike.
            for row, image in zip(rows, answer.values[0].T, strict=True):
                unreached = laplacian.levels(np.flatnonzero(row), upstream=laplacian.backward) < 0
                image[unreached] = 0
        return answer


class DiffusionOperator:
    """diffusivity (L^T)^alpha, to an `accuracy` that is relative to its norm.

    `error` is the largest bound of any product so far, for a state of norm 1. The routes are chosen for the
    `expected` number of products, and again once those are used up.
    """

    def __init__(self, model: Model, accuracy: float, expected: int = _PRODUCTS_IN_A_RUN) -> None:
        self.model = model
        self.accuracy = max(accuracy, FINEST_ACCURACY)
        self.error = 0.0
        laplacian = model.engine.laplacian
        self._norm = 2 * (laplacian.radius * laplacian.scale) ** model.alpha
        self._root = 1.0 if laplacian.root is None else laplacian.root
        power = Power(np.array([model.alpha]))
        self._power = _BestEffort(model.engine, power, self.accuracy * self._norm, expected)
        self._expected = expected
        self._restarts: dict[float, _BestEffort] = {}

    def __call__(self, states: Array) -> Array:
        """What the diffusion takes from each node, for a state or a stack of them."""
        model = self.model
        laplacian = model.engine.laplacian
        if model.alpha == 1:
            images = laplacian.multiply(states * self._root) * (laplacian.scale / self._root)
            return images * model.diffusivity[:, None]
        rows = states.reshape(-1, laplacian.n)
        rates = np.resize(model.diffusivity, len(rows))
        moving = (rates > 0) & rows.any(axis=1)
        images = np.zeros(rows.shape)
        if moving.any():
            answer = self._power(rows[moving])
            images[moving] = answer.values[0].T * rates[moving, None]
            relative_errors = answer.error * rates[moving] / answer.sizes
            self.error = max(self.error, float(relative_errors.max()))
        return images.reshape(states.shape)

    def inverse(self, losses: Array, shift: float, accuracy: float = _ROUGH) -> Linear:
        """A preconditioner: roughly the inverse of shift + losses + diffusion, off the held nodes.

        Its local part keeps only the diagonal of the diffusion, and so inverts a small block at each node.
        A solve on the graph for each species then adds what travels further. It is exact without edges, and
        for losses that the graph's solver can take as a leak. At alpha = 1 it aims at the `accuracy`.
        """
        model = self.model
        species = np.arange(len(losses))
        # Growth is left out where it would make the matrix singular.
        least = shift / 2 + EPSILON * model.degrees + TINY
        own_losses = np.maximum(losses[species, species] + shift, least)
        blocks = losses.copy()
        blocks[species, species] = (own_losses + model.degrees) * (1 + 4 * EPSILON)
        by_node = _inverted(blocks)
        by_node[..., model.held] = 0
        if model.fastest_diffusion <= _ROUGH * own_losses.min():
            return partial(_node_by_node, by_node)
        with_leaks = [self._with_leak(own, k, accuracy) for k, own in enumerate(own_losses)]
        diagonal = np.array([leak for leak, _ in with_leaks]) + model.degrees

        def apply(states: Array) -> Array:
            local = _node_by_node(by_node, states)
            solved = [solve(diagonal[k] * local[:, k]) for k, (_, solve) in enumerate(with_leaks)]
            far = np.stack(solved, axis=1)
            return local + _node_by_node(by_node, diagonal * (far - local))

        return apply

    def _with_leak(self, losses: Array, species: int, accuracy: float) -> tuple[Array, Linear]:
        """A leak near the losses of one species, and the inverse of diffusion plus that leak, for rows."""
        model = self.model
        if not model.degrees[species].any():
            return losses, lambda rows: rows / losses
        if model.alpha < 1:
            return self._with_uniform_leak(losses, species)
        unit = model.diffusivity[species] * model.engine.laplacian.scale
        leak = losses / unit
        leak[model.held] = _HOLDING
        solve = _LeakySolver(model.engine.workspace, leak, min(accuracy, _ROUGH))
        return losses, lambda rows: solve(rows * self._root) / (unit * self._root)

    def _with_uniform_leak(self, losses: Array, species: int) -> tuple[Array, Linear]:
        """The same below alpha = 1. Only a leak that is equal at all nodes makes that a function of L."""
        model = self.model
        diffusivity = model.diffusivity[species]
        degrees = model.degrees[species]
        # No node can lose more of a smooth state than its edges bring, so larger losses do not count in full.
        typical_degree = np.median(degrees[degrees > 0])
        most = losses.min() + np.where(degrees > 0, degrees, typical_degree)
        lost = np.minimum(losses, most)
        lost[model.held] = most[model.held]
        rate = float(_RATE_SPACING) ** round(math.log(lost.mean() / diffusivity, _RATE_SPACING))
        if rate not in self._restarts:
            family = Restart(np.array([model.alpha]), np.array([rate]))
            tolerance = max(_ROUGH * rate / (rate + self._norm), NEAR_ROUNDING)
            self._restarts[rate] = _BestEffort(model.engine, family, tolerance, self._expected)
        restart = self._restarts[rate]
        leak = np.full(len(losses), rate * diffusivity)
        return leak, lambda rows: restart(rows).values[0].T / leak


class RelaxedProducts:
    """Diffusion plus decay, for an iteration whose later products may be less accurate, and so cheaper."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._operators: list[DiffusionOperator] = []

    def __call__(self, state: Array, allowed: Array | float) -> tuple[Array, Array]:
        """The product, and by species a bound on its error. It aims at the error that is `allowed`."""
        model = self._model
        sizes = model.norms(state)
        accuracy = np.min(allowed / (sizes * model.fastest_diffusion), where=sizes > 0, initial=_ROUGHEST)
        operator = self._operator_for(max(float(accuracy), FINEST_ACCURACY))
        image = operator(state)
        lost = model.decay * state
        image += lost
        rounding = FEW_ROUNDINGS * model.norms(lost)
        return image, operator.error * sizes + rounding

    def _operator_for(self, accuracy: float) -> DiffusionOperator:
        for operator in self._operators:
            if operator.accuracy <= accuracy < _ACCURACY_SPACING * operator.accuracy:
                return operator
        self._operators.append(DiffusionOperator(self._model, accuracy, _RELAXED_PRODUCTS))
        return self._operators[-1]


class _LeakySolver:
    """Solves with M + diag(leak) to a relative residual, for rows.

    The schedule chooses for each solve, until it factors.
    """

    def __init__(self, workspace: Workspace, leak: Array, accuracy: float) -> None:
        self._workspace = workspace
        self._leak = leak
        self._accuracy = accuracy
        solves = _ROUGH_SOLVES_WITH_ONE_LEAK if accuracy == _ROUGH else 1
        self._expected = Forecast(Work(), solves=solves, bits=-math.log2(accuracy))
        self._factored: Solve | None = None

    def __call__(self, rows: Array) -> Array:
        if self._factored:
            return solution(self._factored, rows.T).T
        return with_cheapest_solver(self._workspace, self._expected, partial(self._solve, rows))

    def _solve(self, rows: Array, context: SolveContext) -> tuple[Array, bool]:
        """An iteration is good enough for a preconditioner unless it has made the residual larger."""
        solve = context.solver.prepare(self._leak)
        x = solution(solve, rows.T, self._accuracy / 2).T
        if context.factoring:
            self._factored = solve
            return x, True
        laplacian = self._workspace.laplacian
        residual = rows - laplacian.multiply(x) - self._leak * x
        return x, bool(laplacian.norm(residual.T).max() <= laplacian.norm(rows.T).max())


def _node_by_node(blocks: Array, states: Array) -> Array:
    """Each node's matrix, as from `Model.losses`, times its species in each of the states."""
    if len(blocks) == 1:
        return blocks[0] * states
    return np.einsum("ijn,kjn->kin", blocks, states)


def _inverted(blocks: Array) -> Array:
    """The inverse of each node's matrix, by Gauss-Jordan elimination.

    It does not pivot, because that would put rounding into a species that is absent.
    """
    inverse = blocks.copy()
    for k in range(len(blocks)):
        column = inverse[:, k].copy()
        inverse[:, k] = 0
        inverse[k, k] = 1
        pivot = np.where(column[k] != 0, column[k], blocks[k, k])
        row = inverse[k] / pivot
        inverse -= column[:, None] * row
        inverse[k] = row
    return inverse
