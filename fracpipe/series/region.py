"""A guess at where the spectrum lies, from the degrees and a breadth-first search. No bound rests on it."""

from dataclasses import dataclass, replace

import numpy as np

from fracpipe.linalg.arrays import TINY
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.recurrence import Products

_DEGREES_SAMPLED = 5000
# On a square grid, lambda_2 is the typical degree over so many times the square of the graph's
# `bfs_depth_std`.
_GRID_FACTOR = 2.6
# A node of degree d gives an eigenvalue of about d, and a few such nodes in a row give one of this fraction
# of it.
_FRACTION_OF_THE_LEAST_DEGREE = 0.25
_OFFSET_FOR_SINKS = 1e-3  # of the typical degree


@dataclass(frozen=True)
class Region:
    """The nonzero eigenvalues lie in the disc of `radius` about `radius`, with moduli up to `high`.

    `low` is a guess at their least modulus.
    """

    low: float
    high: float
    radius: float
    real: bool

    def down_to(self, lambda_2: float) -> "Region":
        return self if self.low <= lambda_2 else replace(self, low=max(lambda_2, TINY))


def guess_region(laplacian: Laplacian) -> Region:
    """Depths in a breadth-first tree make a smooth vector, whose Rayleigh quotient is near lambda_2."""
    degrees = laplacian.degree[laplacian.degree > 0]
    typical = float(np.median(degrees[:: 1 + len(degrees) // _DEGREES_SAMPLED]))
    smooth = typical / _GRID_FACTOR / laplacian.bfs_depth_std**2
    low = max(min(smooth, _FRACTION_OF_THE_LEAST_DEGREE * float(degrees.min())), TINY)
    # Gershgorin's theorem, with the nodes scaled by their degrees: a hub's neighbours are seldom hubs.
    x = laplacian.degree[:, None] + _OFFSET_FOR_SINKS * typical
    image = Products(laplacian).shifted(x, 0.0)
    widest = float((2 * laplacian.degree[:, None] - image / x).max())
    return Region(low, min(widest, 2 * laplacian.radius), laplacian.radius, laplacian.reversible)
