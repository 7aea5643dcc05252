"""The model u' = -diffusivity (L^T)^alpha u - decay u + source + reaction(t, u).

In this package a state has a row for each species and a column for each node.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.blas import dasum

from fracpipe.errors import FracpipeError
from fracpipe.linalg.arrays import EPSILON, Array
from fracpipe.routes.engine import Engine

_DIFFERENCE = EPSILON**0.5  # The relative step of a forward difference, which balances its two errors.


class Reaction:
    """The user's function, which takes and gives arrays with the `shape` of u0.

    A trial step may leave the function's domain, so a value that is not finite is only noted, as the `fault`.
    """

    def __init__(
        self,
        function: Callable[[float, Array], ArrayLike],
        shape: tuple[int, ...],
        labels: Sequence[Hashable],
    ) -> None:
        self._function, self._shape, self._labels = function, shape, labels
        self.fault = ""

    def __call__(self, t: float, u: Array) -> Array:
        returned = self._function(float(t), u.T.reshape(self._shape).copy())
        try:
            values = np.asarray(returned).astype(np.float64, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise FracpipeError(
                f"at t = {t:g} the reaction returned {returned!r:.80}, but it must return real numbers"
            ) from None
        if values.shape != self._shape:
            raise FracpipeError(
                f"at t = {t:g} the reaction returned the shape {values.shape}, but u has {self._shape}"
            )
        values = values.reshape(u.shape[::-1]).T
        if math.isfinite(dasum(values.ravel(order="K"))):
            self.fault = ""
        elif np.isfinite(u).all() and not np.isfinite(values).all():
            species, node = np.argwhere(~np.isfinite(values))[0]
            column = f" in column {species}" if len(u) > 1 else ""
            self.fault = (
                f"at t = {t:g} the reaction returned {values[species, node]} at the node "
                f"{self._labels[node]!r}{column}, where u is {u[species, node]:g}"
            )
        return values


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
        """Shaped as a state: about the diagonal of the spread, whose norm is at most twice the largest."""
        laplacian = self.engine.laplacian
        return np.outer(self.diffusivity, (laplacian.degree * laplacian.scale) ** self.alpha)

    @cached_property
    def fastest_spread(self) -> float:
        return 2 * float(self.degrees.max())

    @cached_property
    def _linear_terms(self) -> bool:
        return bool(self.decay.any() or self.source.any())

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
                varied[species] += (step := _DIFFERENCE * (abs(row).max() or abs(u).max() or 1))
                losses[:, species] -= (self.reaction(t, varied) - base) / step
        losses[..., self.held] = 0
        return losses if math.isfinite(losses.sum()) else np.nan_to_num(losses, posinf=0, neginf=0)
