"""The diffusion's term of a model, and an approximate inverse of that term plus losses at the nodes."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from fracpipe.evolution.model import Model
from fracpipe.families.family import Family
from fracpipe.families.models import Power, Restart
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.linalg.shifted import Solve, solution
from fracpipe.linalg.work import Work
from fracpipe.routes.auxiliary_solves import with_cheapest_solver
from fracpipe.routes.costs import Forecast
from fracpipe.routes.engine import Engine
from fracpipe.routes.interface import NEAR_ROUNDING, Answer, SolveContext
from fracpipe.routes.repeated import Repeated

# Relative to the operator's norm. A series can seldom show that a product is more accurate.
FINEST_ACCURACY = 1e-14
# The relative error of an approximate inverse. Like the next three, it affects only the speed.
_ROUGH = 0.1
_RATE_SPACING = 4  # Uniform rates are rounded to powers of this, so that their plans are used again.
_SOLVES_WITH_ONE_LEAK = Forecast(Work(), solves=5, bits=-math.log2(_ROUGH))
_STARTS_EXPECTED = 128
# At alpha = 1 a held node is one whose leak is so many times the fastest rate.
_HOLDING = 1 / EPSILON

# It maps a stack of states to another.
Linear = Callable[[Array], Array]


class _AsWellAsPossible:
    """A function of the Laplacian for rows. After a miss it asks for less, as each tries all routes."""

    def __init__(self, engine: Engine, family: Family, tolerance: float) -> None:
        self._plan = partial(Repeated, engine, family, expected=_STARTS_EXPECTED)
        self._tolerance, self._repeated, self._laplacian = tolerance, self._plan(tolerance), engine.laplacian

    def __call__(self, rows: Array) -> Answer:
        answer = self._repeated(np.ascontiguousarray(rows.T))
        if self._tolerance < (reached := float((answer.error / (answer.sizes + TINY)).max())) < math.inf:
            self._tolerance, self._repeated = 2 * reached, self._plan(2 * reached)
        if not (laplacian := self._laplacian).irreducible:
            # Where no mass can get, a reaction could let a product's rounding grow, in all runs alike.
            for row, image in zip(rows, answer.values[0].T, strict=True):
                image[laplacian.levels(np.flatnonzero(row), upstream=laplacian.backward) < 0] = 0
        return answer


class DiffusionOperator:
    """diffusivity (L^T)^alpha, to an `accuracy` that is relative to its norm.

    `error` is the largest bound of any product so far, for a state of norm 1.
    """

    def __init__(self, model: Model, accuracy: float) -> None:
        self.model, self.accuracy, self.error = model, max(accuracy, FINEST_ACCURACY), 0.0
        laplacian = model.engine.laplacian
        self._norm = 2 * (laplacian.radius * laplacian.scale) ** model.alpha
        self._root = 1.0 if laplacian.root is None else laplacian.root
        self._power = _AsWellAsPossible(
            model.engine, Power(np.array([model.alpha])), self.accuracy * self._norm
        )
        self._restarts: dict[float, _AsWellAsPossible] = {}

    def __call__(self, states: Array) -> Array:
        model, laplacian = self.model, self.model.engine.laplacian
        if model.alpha == 1:
            images = laplacian.multiply(states * self._root) * (laplacian.scale / self._root)
            return images * model.diffusivity[:, None]
        rows, images = states.reshape(-1, laplacian.n), np.zeros(states.shape)
        rates = np.resize(model.diffusivity, len(rows))
        if (moving := (rates > 0) & rows.any(axis=1)).any():
            answer = self._power(rows[moving])
            images.reshape(rows.shape)[moving] = answer.values[0].T * rates[moving, None]
            self.error = max(self.error, float((answer.error * rates[moving] / answer.sizes).max()))
        return images

    def inverse(self, losses: Array, shift: float) -> Linear:
        """Roughly that of shift + losses + the diffusion, on the nodes that are not held.

        It is exact without edges, and for losses that the graph's solver can take as a leak.
        """
        model, species = self.model, np.arange(len(losses))
        # Growth is left out where it would make the matrix singular.
        own = np.maximum(losses[species, species] + shift, shift / 2 + EPSILON * model.degrees + TINY)
        blocks = losses.copy()
        blocks[species, species] = (own + model.degrees) * (1 + 4 * EPSILON)
        by_node = _inverted(blocks)
        by_node[..., model.held] = 0
        if model.fastest_diffusion <= _ROUGH * own.min():
            return partial(_node_by_node, by_node)
        leaks, solves = zip(*map(self._with_leak, own, species.tolist()), strict=True)
        diagonal = np.array(leaks) + model.degrees

        def apply(states: Array) -> Array:
            local = _node_by_node(by_node, states)
            far = np.stack([solve(diagonal[k] * local[:, k]) for k, solve in enumerate(solves)], axis=1)
            return local + _node_by_node(by_node, diagonal * (far - local))

        return apply

    def _with_leak(self, losses: Array, species: int) -> tuple[Array, Linear]:
        """A leak near the losses of one species, and the inverse of diffusion plus that leak, for rows."""
        model, rate, degrees = self.model, self.model.diffusivity[species], self.model.degrees[species]
        if not degrees.any():
            return losses, lambda rows: rows / losses
        if model.alpha == 1:
            unit = rate * model.engine.laplacian.scale
            leak = losses / unit
            leak[model.held] = _HOLDING
            solve = self._solver(leak)
            return losses, lambda rows: solve(rows * self._root) / (unit * self._root)
        # The power takes only a uniform leak. No node can lose more of a smooth state than its edges bring.
        most = losses.min() + np.where(degrees > 0, degrees, np.median(degrees[degrees > 0]))
        lost = np.minimum(losses, most)
        lost[model.held] = most[model.held]
        uniform = float(_RATE_SPACING) ** round(math.log(lost.mean() / rate, _RATE_SPACING))
        if uniform not in self._restarts:
            family = Restart(np.array([model.alpha]), np.array([uniform]))
            tolerance = max(_ROUGH * uniform / (uniform + self._norm), NEAR_ROUNDING)
            self._restarts[uniform] = _AsWellAsPossible(model.engine, family, tolerance)
        restart, leak = self._restarts[uniform], np.full(len(losses), uniform * rate)
        return leak, lambda rows: restart(rows).values[0].T / leak

    def _solver(self, leak: Array) -> Linear:
        """For M + diag(leak). The schedule chooses for each solve, until it has bought factors."""
        workspace, factors = self.model.engine.workspace, list[Solve]()

        def work(rows: Array, context: SolveContext) -> tuple[Array, bool]:
            solve = context.solver.prepare(leak)
            factors.extend([solve] * context.factoring)
            x = solution(solve, rows.T, _ROUGH / 2).T
            residual = rows - workspace.laplacian.multiply(x) - leak * x if not factors else 0 * rows
            return x, bool(
                workspace.laplacian.norm(residual.T).max() <= workspace.laplacian.norm(rows.T).max()
            )

        def solved(rows: Array) -> Array:
            if factors:
                return solution(factors[0], rows.T).T
            return with_cheapest_solver(workspace, _SOLVES_WITH_ONE_LEAK, partial(work, rows))

        return solved


def _node_by_node(blocks: Array, states: Array) -> Array:
    """Each node's matrix, as from `Model.losses`, times its species in each of the states."""
    return blocks[0] * states if len(blocks) == 1 else np.einsum("ijn,kjn->kin", blocks, states)


def _inverted(blocks: Array) -> Array:
    """Each node's matrix. Elimination without pivoting puts no rounding into a species that is absent."""
    inverse = blocks.copy()
    for k in range(len(blocks)):
        column = inverse[:, k].copy()
        inverse[:, k], inverse[k, k] = 0, 1
        row = inverse[k] / np.where(column[k] != 0, column[k], blocks[k, k])
        inverse -= column[:, None] * row
        inverse[k] = row
    return inverse
