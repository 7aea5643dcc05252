"""A way to switch off each heuristic of the solver, and the calls on which to see what that does."""

import math
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import scipy.sparse as sp

from fracpipe.linalg import direct, laplacian
from fracpipe.routes import costs, engine, schedule, series, workspace
from fracpipe.series import energy, greedy, ladder, region, summation
from fracpipe.series.region import guess_region
from tests import counting, exact, problems, workloads

_guess_fill, _observe = direct.guess_fill, summation.Summation.observation


def _unseen_by_products(self, error_ratio):
    slowest, seen = self._slowest, _observe(self, error_ratio)
    self._slowest = slowest
    return seen._replace(slowest=slowest)


def _hubs_count(graph):
    with patch.object(direct.np, "partition", lambda counts, _: np.zeros(len(counts))):
        return _guess_fill(graph)


SWITCHES = {
    "giving up a batch": patch.object(greedy.GreedyPlan, "most_growth", math.inf),
    "lambda_2 for a wide gap": patch.object(greedy, "_FAR_BELOW", math.inf),
    "lambda_2 near rounding": patch.object(greedy, "_NEAR_ROUNDING", 0),
    "frozen modes": patch.object(series, "_FROZEN_BELOW", 0),
    "complex rays": patch.object(energy, "_RAYS", np.zeros(1)),
    "reweighing": patch.object(energy.EnergyModel, "reweighed", lambda self, *_: self),
    "unexplained energy": patch.object(energy, "_UNEXPLAINED", 0),
    "far nodes": patch.object(ladder, "_FAR_FACTORS", np.ones(3)),
    "a coarse ladder if wide": patch.object(ladder, "_LEAST_SPACING_IF_WIDE", 1.01),
    "slow modes from a product": patch.object(summation.Summation, "observation", _unseen_by_products),
    "a margin for followers": patch.object(series, "_MARGIN_FOR_FOLLOWERS", 1),
    "scaled Gershgorin": patch.object(
        workspace, "guess_region", lambda graph: replace(guess_region(graph), high=2 * graph.radius)
    ),
    "the least degree": patch.object(region, "_FRACTION_OF_THE_LEAST_DEGREE", math.inf),
    "depth in the spread": patch.object(laplacian, "_DEPTH_OVER_STD", math.inf),
    "nearly a forest": patch.object(workspace, "guess_fill", _hubs_count),
    "better odds on deep digraphs": patch.object(schedule, "_DEPTH_STD_OF_AN_EXPANDER", math.inf),
    "a coarse graph": patch.object(costs, "_SAVED_BY_COARSENING", 0),
    "trimming": patch.object(engine, "_LARGEST_PART", 0),
}

HARD_GRAPHS = {
    "ring": lambda: exact.ring(1500),
    "path": lambda: exact.path(2000),
    "cliques": lambda: exact.bridged_cliques(25, 1e-8),
    "epidemic": lambda: problems.epidemic(1000, 1.2),
    "wells": lambda: problems.two_wells(300),
    "outliers": lambda: problems.nearest_neighbours(1000),
    "reactions": lambda: exact.random_graph(150, seed=2, degree=1.5, decades=16, connected=False),
    "weak links": lambda: workloads.communities(np.random.default_rng(0), 20_000, 1e-3),
    "groups": lambda: workloads.communities(np.random.default_rng(0), 600, 1),
}
HARD_CASES = {
    "slow jumps": {"alpha": 0.1, "t": 1},
    "far jumps": {"alpha": 0.75, "t": 100},
    "nearly local": {"alpha": 0.99, "t": 100},
    "long": {"alpha": 1, "t": 1e6},
    "endless": {"alpha": 1, "t": 1e45},
    "tight": {"alpha": 1, "t": 10, "tol": 2e-13},
}


@cache
def call(name):
    """For "GRAPH, CASE" of the hard ones, "KIND INDEX" of the small workloads, or "KIND, many starts"."""
    graph, _, case = name.partition(", ")
    if not case:
        kind, index = name.split()
        return counting.small_calls(kind)[int(index)]
    if case == "many starts":
        adjacency = counting.small_calls(graph)[0][1]
        return "diffuse", adjacency, np.eye(adjacency.shape[0], 64, -100), {"alpha": 0.5, "t": 1}
    adjacency = sp.csr_array(HARD_GRAPHS[graph]())
    return "diffuse", adjacency, np.eye(1, adjacency.shape[0], adjacency.shape[0] // 3)[0], HARD_CASES[case]
