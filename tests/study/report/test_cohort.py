from functools import cache

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.stats

from fracpipe.study.report.cohort import find_outliers
from fracpipe.study.report.cohort_figure import draw_quantity
from fracpipe.study.report.figures import CohortFigure


def outliers(values, error=0.0):
    values = pd.DataFrame(values)
    return find_outliers(values, values * 0 + error).graph.tolist()


def test_planted_graphs_are_the_only_outliers_among_a_thousand_and_the_furthest_comes_first():
    values = np.random.default_rng(0).lognormal(0, 1, (1000, 6))
    values[17, 2], values[500, 5], values[3, 0] = 1e3, 1e-5, np.inf
    assert outliers(values) == [500, 17]


@pytest.mark.parametrize(
    ("values", "error", "expected"),
    [
        ([1.0] * 9 + [1.5], 0, [9]),
        ([1.0] * 9 + [1.5], 0.1, []),
        ([1.0] * 9 + [1.001], 0, []),
        ([1.0] * 6 + [100], 0, []),
        ([-1.0, 1.0] * 5 + [50], 0, [10]),
    ],
)
def test_errors_small_differences_and_small_cohorts_make_no_outlier(values, error, expected):
    assert outliers(values, error) == expected


GENERATORS = {
    "random": lambda seed: nx.gnp_random_graph(30, 0.2, seed),
    "small world": lambda seed: nx.watts_strogatz_graph(30, 4, 0.2, seed),
    "geometric": lambda seed: nx.random_geometric_graph(30, 0.4, seed=seed),
}


def curves(graph, weight=1):
    """The mean return probability and the entropy, by case, from the eigenvalues."""
    eigenvalues = weight * np.linalg.eigvalsh(nx.laplacian_matrix(graph).toarray()).round(9).clip(0)
    terms = np.exp([-t * eigenvalues**alpha for alpha in (0.5, 1) for t in (0.1, 1, 10)])
    return np.array([terms.mean(axis=1), scipy.stats.entropy(terms, axis=1)])


@cache
def cohort(kind):
    return np.array([curves(GENERATORS[kind](seed)) for seed in range(480)])


def flagged(graphs):
    return {graph for quantity in graphs.swapaxes(0, 1) for graph in outliers(quantity, 1e-10)}


@pytest.mark.parametrize("size", [8, 40, 480])
@pytest.mark.parametrize("kind", GENERATORS)
def test_one_generators_graphs_are_seldom_flagged_and_one_in_other_units_is(kind, size):
    cohorts = np.split(cohort(kind), 480 // size)[:25]
    assert sum(len(flagged(graphs)) for graphs in cohorts) <= 0.01 * size * len(cohorts)
    assert size in flagged(np.concatenate([cohorts[0], [curves(GENERATORS[kind](0), weight=10)]]))


def test_curves_that_differ_by_rounding_are_drawn_flat():
    cases = pd.MultiIndex.from_product([[1.0, 10.0], [0]], names=["t", "all"])
    values = pd.DataFrame(0.5 + np.random.default_rng(0).normal(0, 1e-13, (9, 2)), columns=cases)
    [ax] = draw_quantity(CohortFigure("limit", "limit", ("t",), (), values), None).axes
    assert ax.get_ylim() == pytest.approx((0.475, 0.525))
