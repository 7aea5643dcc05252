import numpy as np
import pytest

import fracpipe
from fracpipe import experiment
from fracpipe.experiment import DESINGULARIZATIONS, STALLED_STEPS
from fracpipe.experiment.reference import Reference
from tests import exact

ADJACENCY = exact.random_graph(150, seed=2)
U0 = np.random.default_rng(0).random(150)


def solution(alpha, t):
    return Reference(exact.dense(ADJACENCY, lambda x: np.exp(-t * x**alpha)) @ U0, "dense", 0)


def runs(
    references, *, method="eds-cauchy", names=("implicit",), max_steps=100, adjacency=ADJACENCY, u0=U0, keep=1
):
    """By case and desingularization."""
    graph = fracpipe.Graph(adjacency)
    order = experiment.elimination_order(graph)
    terms = experiment.Experiment(graph, fracpipe.spectrum(graph), u0, order, max_steps=max_steps, keep=keep)
    bases = experiment.build_bases(terms, method, names, references)
    return {
        (case, name): experiment.trace_run(terms, basis, case)
        for case in references
        for name, basis in bases.items()
    }


@pytest.mark.parametrize(("step", "max_steps"), [(4, 12), (5, 12), (6, 6)])
def test_an_error_that_dips_for_one_step_has_not_converged(step, max_steps):
    passing = fracpipe.iterates(ADJACENCY, U0, alpha=0.5, t=1, steps=step)[-1]
    (run,) = runs({(0.5, 1): Reference(passing, "eds", 0)}, max_steps=max_steps).values()
    assert np.flatnonzero(run.errors <= 1e-10).tolist() == [step - 1]
    assert (run.steps_to_tolerance, len(run.errors)) == (None, max_steps)


@pytest.mark.parametrize("spare", range(-1, 5))
def test_the_step_limit_decides_only_whether_the_tolerance_is_reached_in_time(spare):
    reference = solution(0.5, 1)
    errors = list(map(reference.error_of, fracpipe.iterates(ADJACENCY, U0, alpha=0.5, t=1)))
    needed = 2 + np.flatnonzero(np.array(errors) > 1e-10)[-1]
    (run,) = runs({(0.5, 1): reference}, max_steps=needed + spare).values()
    assert run.steps_to_tolerance == (needed if spare >= 0 else None)
    assert len(run.errors) == len(run.poles) + 1 == needed + min(spare, 3)


def test_a_run_whose_space_is_invariant_needs_no_further_steps():
    reference = Reference(exact.star_solution(30, 0.5, 1), "dense", 0)
    (run,) = runs({(0.5, 1): reference}, adjacency=exact.star(30), u0=np.eye(30)[1]).values()
    assert run.steps_to_tolerance == len(run.errors) == 2


def test_cases_and_desingularizations_that_share_their_work_have_the_iterates_of_each_alone():
    references = {case: solution(*case) for case in [(0.5, 1), (1, 0.1), (0.8, 30)]}
    for ((alpha, t), name), run in runs(references, names=DESINGULARIZATIONS, max_steps=9).items():
        alone = fracpipe.iterates(
            ADJACENCY, U0, alpha=alpha, t=t, desingularization=name, steps=len(run.errors)
        )
        np.testing.assert_allclose(run.iterates, alone, atol=1e-11)
        np.testing.assert_allclose(run.errors, list(map(references[alpha, t].error_of, alone)), atol=1e-12)


@pytest.mark.parametrize("method", ["eds-cauchy", "si-spectral"])
def test_without_a_desingularization_a_small_alpha_stalls_at_the_power_of_rounding(method):
    found = runs(
        {case: solution(*case) for case in [(0.25, 1), (0.5, 1), (1, 1)]}, method=method, names=["none"]
    )
    stalled, flickering, ordinary = found.values()
    assert stalled.steps_to_tolerance is flickering.steps_to_tolerance is None
    assert STALLED_STEPS < len(stalled.errors) < 100
    assert 0.1 < np.median(stalled.errors[-STALLED_STEPS:]) / 1e-15**0.25 < 10
    assert ordinary.steps_to_tolerance


@pytest.mark.parametrize(
    ("count", "keep", "steps"), [(1, 1, [1]), (6, 3, [3, 6]), (7, 3, [3, 6, 7]), (2, 5, [2])]
)
def test_every_nth_iterate_is_kept_and_the_last(count, keep, steps):
    (run,) = runs({(0.5, 1): solution(0.5, 1)}, max_steps=count, keep=keep).values()
    every = fracpipe.iterates(ADJACENCY, U0, alpha=0.5, t=1, steps=count)
    assert run.kept_steps.tolist() == steps
    np.testing.assert_allclose(run.iterates, every[np.array(steps) - 1], rtol=0, atol=1e-13)
