"""A finished Krylov basis, and the iterates that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fracpipe.families.models import Diffusion
from fracpipe.krylov.desingularization import Lift
from fracpipe.krylov.small import Decomposition, decompose
from fracpipe.linalg.arrays import Array

Case = tuple[float, float]
"""alpha and t"""


def diffusion(cases: Sequence[Case], scale: float) -> Diffusion:
    alpha, t = np.array(cases, dtype=np.float64).T
    return Diffusion(alpha, t).scaled(scale)


@dataclass(frozen=True)
class Basis:
    """All that is needed to form any iterate, for any case. `seconds` is the time to reach each dimension."""

    lift: Lift
    projected: Array
    start_norm: float
    symmetric: bool
    scale: float
    poles: Array
    seconds: Array

    def __len__(self) -> int:
        return len(self.seconds)

    def iterate(self, k: int, case: Case) -> Array:
        coordinates = self.coordinates(self.decomposition(k), [case])
        return self.iterates(coordinates, case)[0]

    def decomposition(self, k: int) -> Decomposition | None:
        """Of H at dimension k. There is none if the start is the steady state."""
        if not self.start_norm:
            return None
        start = np.eye(1, k)[0] * self.start_norm
        return decompose(self.projected[:k, :k], start, symmetric=self.symmetric)

    # An iterate may overflow while H has a stray eigenvalue. That is its true error, and no fault.
    @np.errstate(over="ignore", invalid="ignore")
    def coordinates(self, small: Decomposition | None, cases: Sequence[Case]) -> Array:
        """f(H) c, as a row for each case."""
        if small is None:
            return np.zeros((len(cases), 1))
        return small.evaluate(diffusion(cases, self.scale))

    @np.errstate(over="ignore", invalid="ignore")
    def iterates(self, coordinates: Array, case: Case) -> Array:
        """The iterate for each row of coordinates."""
        offset = self.lift.offset
        if self.lift.theta is not None:
            f = diffusion([case], self.scale)
            offset = offset * (1 - f(np.array([self.lift.theta]))[0, 0])
        vectors = self.lift.vectors[: coordinates.shape[1]]
        return np.asarray(offset + coordinates[:, : len(vectors)] @ vectors)
