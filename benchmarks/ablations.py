"""A switch that turns off each heuristic of the solver, for `benchmarks.heuristics`.

The switches reach into private names, so they have to follow the code. No test uses them.
"""

import math
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from fracpipe.linalg import direct, laplacian
from fracpipe.routes import candidates, costs, engine, series, workspace
from fracpipe.series import energy, greedy, ladder, region, summation
from fracpipe.series.region import guess_region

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
    "a margin for later groups": patch.object(series, "_MARGIN_FOR_LATER_GROUPS", 1),
    "scaled Gershgorin": patch.object(
        workspace, "guess_region", lambda graph: replace(guess_region(graph), high=2 * graph.radius)
    ),
    "the least degree": patch.object(region, "_FRACTION_OF_THE_LEAST_DEGREE", math.inf),
    "the greatest depth": patch.object(laplacian, "_DEPTH_OVER_STD", math.inf),
    "nearly a forest": patch.object(workspace, "guess_fill", _hubs_count),
    "an earlier search on deep digraphs": patch.object(candidates, "_DEPTH_STD_OF_AN_EXPANDER", math.inf),
    "a coarse graph": patch.object(costs, "_SAVED_BY_COARSENING", 0),
    "leaving out nodes": patch.object(engine, "_LARGEST_REACHED_FRACTION", 0),
}
