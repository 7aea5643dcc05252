"""Each heuristic earns its place: some call misses without it, or costs a tenth more."""

import math
from unittest.mock import patch

import numpy as np
import pytest
import scipy.sparse as sp

import fracpipe
from fracpipe.linalg import shifted
from fracpipe.linalg.threads import side_by_side
from fracpipe.linalg.work import Meter
from fracpipe.series.greedy import GreedyPlan
from fracpipe.series.plan import Plan
from tests import ablations, counting, exact

pytestmark = pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")

NEEDED_BY = {
    "giving up a batch": "wells, endless",
    "lambda_2 for a wide gap": "wells, far jumps",
    "frozen modes": "wells, far jumps",
    "complex rays": "ring, nearly local",
    "reweighing": "wells, long",
    "unexplained energy": "wells, nearly local",
    "far nodes": "digraph-weighted 2",
    "a coarse ladder if wide": "reactions, nearly local",
    "slow modes from a product": "hubs-weighted 2",
    "a margin for followers": "citations, many starts",
    "scaled Gershgorin": "neighbours-2d 1",
    "the least degree": "hubs-weak-leaf 1",
    "depth in the spread": "web 2",
    "a coarse graph": "weak links, far jumps",
    "trimming": "outbreak 0",
}
# The made-up graphs do not show these.
NEEDED_ON_PUBLIC_GRAPHS = {
    "nearly a forest": lambda _: ablations.call("routers 2"),
    "lambda_2 near rounding": lambda shared: (
        "diffuse",
        fracpipe.read_graph(shared / "graphs/ca-netscience.mtx").adjacency,
        {0: 1},
        {"alpha": 1, "t": 100, "tol": 2e-13},
    ),
}
NEEDED_ON_TWO_THREADS = "better odds on deep digraphs"


@pytest.mark.parametrize("heuristic", sorted(ablations.SWITCHES.keys() - {NEEDED_ON_TWO_THREADS}))
def test_a_call_needs_the_heuristic(heuristic, request):
    if heuristic in NEEDED_BY:
        call = ablations.call(NEEDED_BY[heuristic])
    else:
        call = NEEDED_ON_PUBLIC_GRAPHS[heuristic](request.getfixturevalue("shared"))
    usual = counting.priced(call)
    with ablations.SWITCHES[heuristic]:
        assert counting.priced(call) > 1.1 * usual


def test_a_web_crawl_is_factored_at_once_even_where_threads_make_iteration_look_cheap(shared):
    def iterations():
        with Meter().running() as meter:
            fracpipe.Solver(crawl, threads=2).diffuse(start, alpha=0.5, t=1)
        return meter.work.iterations

    crawl = sp.load_npz(shared / "graphs/cnr-2000.npz")
    start = np.random.default_rng(0).random(crawl.shape[0])
    assert iterations() == 0
    with ablations.SWITCHES[NEEDED_ON_TWO_THREADS]:
        assert iterations() > 500


def test_an_idle_thread_saves_a_round_of_factorizations():
    def rounds():
        with patch.object(shifted, "side_by_side", side_effect=side_by_side) as spy:
            fracpipe.Solver(exact.grid(500, 500), threads=2).diffuse({83_500: 1}, alpha=0.6, t=10)
        return sum(math.ceil(len(call.args[1]) / 2) for call in spy.call_args_list)

    usual = rounds()
    with patch.object(GreedyPlan, "likely_shift", Plan.likely_shift):
        assert rounds() > usual
