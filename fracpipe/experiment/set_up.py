"""What a method needs before its first step. A study finds it once for a graph, and charges it to each."""

from collections.abc import Collection
from dataclasses import dataclass, field
from enum import Enum, auto

import numpy as np

from fracpipe.experiment.eigenvalues import STATIONARY_ACCURACY
from fracpipe.experiment.inner_solver import search_for_order, workspace_of
from fracpipe.experiment.timing import clock
from fracpipe.graph.graph import Graph
from fracpipe.linalg.arrays import Array, Nodes
from fracpipe.linalg.eigenvalues import extreme_eigenvalues, spectral_radius
from fracpipe.routes.resources import single_threaded_blas
from fracpipe.solver.results import Spectrum

# The paper's poles need two digits of the eigenvalues. A study's further digits are for its tables.
_EIGENVALUE_TOLERANCE = 1e-2


class Need(Enum):
    """`SOLVER` is the ordering of the nodes, for the factors or for the iteration."""

    SOLVER = auto()
    STATIONARY = auto()
    LAMBDA_N = auto()
    LAMBDA_2 = auto()


@dataclass(frozen=True)
class SetUp:
    """The timings of each part. A part that is not listed costs nothing."""

    seconds: dict[Need, Array] = field(default_factory=dict)
    symmetric: bool = False
    """If the matrix is, its stationary vector takes no solve."""

    def charge(self, needs: Collection[Need]) -> Array:
        """The timings of these parts together with those that they rest on, each counted once."""
        parts = set(needs)
        if Need.LAMBDA_2 in parts:
            parts = set(Need)
        if Need.STATIONARY in parts and not self.symmetric:
            parts.add(Need.SOLVER)
        return sum((seconds for part, seconds in self.seconds.items() if part in parts), np.zeros(1))


def time_set_up(graph: Graph, order: Nodes, timings: int) -> dict[Need, Array]:
    with single_threaded_blas(), np.errstate(all="ignore"):
        rounds = [_time_once(graph, order) for _ in range(timings)]
    return {need: np.array([seconds[need] for seconds in rounds]) for need in Need}


def _time_once(graph: Graph, order: Nodes) -> dict[Need, float]:
    workspace = workspace_of(graph, order[:0])
    laplacian = workspace.laplacian
    # Every method is handed the matrix, ready to multiply by.
    laplacian.multiply(np.ones(laplacian.n))

    began = clock()
    if len(order):
        search_for_order(laplacian)
        workspace.take_ordering(order, kept=1)
    else:
        workspace.iterative.prepare(1.0)
    solver = workspace.direct or workspace.iterative
    ordered = clock()
    null = workspace.null_space(STATIONARY_ACCURACY, solver)
    balanced = clock()
    extreme_eigenvalues(null, solver, tolerance=_EIGENVALUE_TOLERANCE)
    found_both = clock()
    spectral_radius(laplacian.multiply, laplacian, _EIGENVALUE_TOLERANCE)
    largest = clock() - found_both
    return {
        Need.SOLVER: ordered - began,
        Need.STATIONARY: balanced - ordered,
        Need.LAMBDA_N: largest,
        Need.LAMBDA_2: max(found_both - balanced - largest, 0),
    }


class Context:
    """A case as a method is told of it, in the graph's own units. Whatever it reads is among its `needs`."""

    def __init__(self, spectrum: Spectrum, alpha: float, t: float, needs: set[Need]) -> None:
        self.alpha = alpha
        self.t = t
        self._spectrum = spectrum
        self._needs = needs

    @property
    def lambda_2(self) -> float:
        """The least modulus of a nonzero eigenvalue."""
        self._needs.add(Need.LAMBDA_2)
        return self._spectrum.lambda_2

    @property
    def lambda_n(self) -> float:
        """The largest modulus of an eigenvalue."""
        self._needs.add(Need.LAMBDA_N)
        return self._spectrum.lambda_n
