"""The model u' = -diffusivity (L^T)^alpha u - decay u + source + reaction(t, u).

In this package a state has a row for each species and a column for each node.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fracpipe.evolution.reaction import Reaction
from fracpipe.linalg.arrays import EPSILON, TINY, Array
from fracpipe.routes.engine import Engine

_DIFFERENCE = EPSILON**0.5  # The relative step of a forward difference, which balances its two errors.


class Limits(NamedTuple):
    """What one step must keep to."""

    end: float
    """The time that it must not pass."""
    longest: float
    sizes: Array
    """By species: what errors are relative to. A species of size 0 is empty, and need not be followed."""
    tolerance: float
    residual_tolerance: float
    """For what an implicit step leaves out of its basis."""
    losses: Array
    """`Model.losses` at the step's start, for an implicit step."""

    def after(self, t: float, h: float, suggested: float, planned: float) -> tuple[float, float]:
        """The time after a step of the length h from t, and the length to try next.

        That is the one `suggested` by the step's error. But a step that was cut short to land on the `end`
        says little, so the length that was `planned` for it still stands.
        """
        if h == self.end - t:
            return self.end, max(suggested, planned)
        return t + h, suggested


def shortest_step(t: float) -> float:
    """A shorter step from t would be lost in the rounding of its stages' times."""
    return 8 * math.ulp(t)


@dataclass(frozen=True)
class Model:
    """`decay` and `source` are shaped as a state. The nodes in `held` keep their first values."""

    engine: Engine
    alpha: float
    diffusivity: Array
    decay: Array
    source: Array
    held: Array
    reaction: Reaction | None = None

    @cached_property
    def degrees(self) -> Array:
        """Shaped as a state: about the diagonal of the diffusion, whose norm is at most twice the largest."""
        laplacian = self.engine.laplacian
        return np.outer(self.diffusivity, (laplacian.degree * laplacian.scale) ** self.alpha)

    @cached_property
    def fastest_diffusion(self) -> float:
        """About the norm of the diffusion's term, which is the rate of its fastest mode."""
        return 2 * float(self.degrees.max())

    @cached_property
    def free(self) -> Array:
        """By node: whether it is not held."""
        free = np.ones(self.decay.shape[1], dtype=bool)
        free[self.held] = False
        return free

    @cached_property
    def least_decay(self) -> Array:
        """By species, over the free nodes. No error of a linear model dies away more slowly."""
        return self.decay.min(axis=1, where=self.free, initial=self.decay.max())

    @cached_property
    def mean_decay(self) -> Array:
        """By species: about the rate at which a smooth state is lost, at held nodes too.

        No node can lose more of such a state than its edges bring, so larger losses do not count in full.
        """
        most = self.least_decay[:, None] + self.degrees
        return np.where(self.free, np.minimum(self.decay, most), most).mean(axis=1)

    @cached_property
    def magnification(self) -> float:
        """By how much diffusion can raise a norm. It is 1, but under the symmetric Laplacian."""
        root = self.engine.laplacian.root
        return 1.0 if root is None else float(root.max() / root.min())

    @cached_property
    def _has_linear_terms(self) -> bool:
        return bool(self.decay.any() or self.source.any())

    def norms(self, states: Array) -> Array:
        """Along the last axis: the 1-norm, or the maximum norm if the model runs backward."""
        if self.engine.laplacian.norm.maximum:
            return abs(states).max(axis=-1)
        return abs(states).sum(axis=-1)

    def slope(self, t: float, u: Array, outflow: Array, out: Array | None = None) -> Array:
        """u', given what the diffusion takes from each node."""
        reaction = self.reaction(t, u) if self.reaction else 0.0
        slope = np.subtract(reaction, outflow, out=out)
        if self._has_linear_terms:
            slope += self.source - self.decay * u
        if len(self.held):
            slope[:, self.held] = 0
        return slope

    def losses(self, t: float, u: Array) -> Array:
        """Minus the Jacobian of the decay and the reaction, by species, species and node.

        All nodes are varied at once, as if the reaction joined none. If it does, only the speed suffers.
        """
        losses = np.eye(len(u))[..., None] * self.decay
        if self.reaction:
            base = self.reaction(t, u).copy()
            for species, row in enumerate(u):
                # An empty species takes its scale from the others.
                scale = abs(row).max() or abs(u).max() or 1
                step = _DIFFERENCE * scale + TINY
                varied = u.copy()
                varied[species] += step
                losses[:, species] -= (self.reaction(t, varied) - base) / step
        losses[..., self.held] = 0
        if math.isfinite(losses.sum()):
            return losses
        return np.nan_to_num(losses, posinf=0, neginf=0)
