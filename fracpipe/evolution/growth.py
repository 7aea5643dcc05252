"""Modes that grow while they are too small for a step's error estimate to see them.

An implicit step damps a growing mode that it does not resolve, so steps must be limited by the rate of growth
itself. Growth is counted in *e-folds*: factors of e.
"""

import math

import numpy as np

from fracpipe.evolution.model import Model
from fracpipe.linalg.arrays import TINY, Array

# After this many e-folds, a mode has risen from the rounding of a double to the size of the solution.
_E_FOLDS_TO_EMERGE = 40
# Implicit steps cannot resolve a value below this fraction of its species' norm.
_FAINT = 1e-13
# Of the largest eigenvalue of the Laplacian's power: the modes that are tried for Turing's instability.
_MODES_TRIED = np.geomspace(1e-5, 1, 21)


def growth_rate(model: Model, losses: Array) -> float:
    """About the fastest rate at which a small change can grow, for `losses` as from `Model.losses`."""
    rate = _local_rate(losses)
    if np.ptp(model.diffusivity) and model.fastest_diffusion:
        # Species that spread at different speeds can be stable at each node, and still form a pattern.
        diffusion = np.diag(model.diffusivity) * (model.fastest_diffusion / model.diffusivity.max())
        jacobians = -losses.mean(axis=2) - _MODES_TRIED[:, None, None] * diffusion
        rate = max(rate, _largest_real_part(jacobians))
    return rate


def rate_by_shape(u: Array, outflow: Array, losses: Array) -> float:
    """A bound for one species, which also counts what the diffusion takes from the nodes that grow.

    Its Jacobian J has no negative entry off the diagonal. So if u is positive, no eigenvalue exceeds the
    largest (J u) / u (Collatz and Wielandt). That shows, for one, that a population at rest is stable.
    """
    if len(u) > 1 or not u.min() > 0:
        return math.inf
    return float((-losses[0] - outflow / u).max())


def _local_rate(losses: Array) -> float:
    """The eigenvalues of all nodes would cost more than a step. Those with an extreme entry stand for all."""
    if len(losses) == 1:
        return -float(losses.min())
    nodes = np.union1d(losses.argmin(axis=2), losses.argmax(axis=2))
    return _largest_real_part(-np.moveaxis(losses[..., nodes], 2, 0))


def _largest_real_part(matrices: Array) -> float:
    return float(np.linalg.eigvals(matrices).real.max())


class HiddenGrowth:
    """Follows, along one run, how far a small mode could have gained on the solution.

    `most_e_folds` is the largest such gain in implicit steps, over any interval.
    """

    def __init__(self) -> None:
        self.most_e_folds = 0.0
        self._e_folds = 0.0
        self._while_faint: Array | float = 0.0
        self.lost: Array | float = 0.0
        """By species: the most that a value would have grown to, though it has stayed too faint to follow."""

    def unseen_rate(self, rate: float) -> float:
        """A mode that grew at the whole `rate` shows in the end. If none has, only slower ones are left."""
        return rate * _E_FOLDS_TO_EMERGE / max(self._e_folds, _E_FOLDS_TO_EMERGE)

    def note_step(self, e_folds: float, before: Array, after: Array, *, implicit: bool) -> None:
        """Count a step in which a mode could grow by `e_folds`. `before` and `after` are the species' norms.

        What the solution itself has grown by is no gain on it, and is taken off.
        """
        factor = np.max(after / (before + TINY), where=before > 0, initial=1)
        seen = math.log(float(factor) + TINY)
        self._e_folds = max(self._e_folds + e_folds - seen, 0)
        if implicit:
            self.most_e_folds = max(self.most_e_folds, self._e_folds)

    def note_faint_values(self, h: float, u: Array, sizes: Array, losses: Array) -> None:
        """After an implicit step of the length h: add up the growth of values that it cannot resolve."""
        faint = (abs(u) < _FAINT * sizes[:, None]) & (u != 0)
        if not faint.any():
            self._while_faint = 0.0
            return
        rate = _local_rate(losses[..., faint.any(axis=0)])
        self._while_faint = np.where(faint, np.maximum(self._while_faint + h * rate, 0), 0)
        grown = np.where(faint, abs(u) * np.expm1(self._while_faint), 0).max(axis=1)
        self.lost = np.maximum(self.lost, grown)
