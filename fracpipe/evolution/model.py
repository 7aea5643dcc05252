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
    """On one step. It goes no further than `end`, and is no longer than `longest`.

    Its errors are relative to the species' `sizes`. A species of size 0 is empty, and need not be followed.
    The `losses` are those at its start, for an implicit step.
    """

    end: float
    longest: float
    sizes: Array
    tolerance: float
    residual_tolerance: float
    losses: Array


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
        return 2 * float(self.degrees.max())

    @cached_property
    def _linear_terms(self) -> bool:
        return bool(self.decay.any() or self.source.any())

    def norms(self, states: Array) -> Array:
        """Along the last axis: the 1-norm, or the maximum norm if the model runs backward."""
        return abs(states).max(axis=-1) if self.engine.laplacian.norm.maximum else abs(states).sum(axis=-1)

    def slope(self, t: float, u: Array, outflow: Array, out: Array | None = None) -> Array:
        """u', given what the diffusion takes from each node."""
        slope = np.subtract(self.reaction(t, u) if self.reaction else 0.0, outflow, out=out)
        if self._linear_terms:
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
                varied = u.copy()
                varied[species] += (step := _DIFFERENCE * (abs(row).max() or abs(u).max() or 1) + TINY)
                losses[:, species] -= (self.reaction(t, varied) - base) / step
        losses[..., self.held] = 0
        return losses if math.isfinite(losses.sum()) else np.nan_to_num(losses, posinf=0, neginf=0)
