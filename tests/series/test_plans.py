"""The parts that choose and sum the steps of a series, each against a formula."""

import math

import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from fracpipe.families.models import Diffusion, Restart
from fracpipe.linalg.laplacian import Laplacian
from fracpipe.linalg.nullspace import evident_null_space
from fracpipe.linalg.shifted import IterativeSolver
from fracpipe.linalg.stopping import Stop
from fracpipe.series import uniformization
from fracpipe.series.energy import EnergyModel
from fracpipe.series.greedy import GreedyPlan
from fracpipe.series.ladder import Ladder
from fracpipe.series.leja import LejaPlan, leja_angles
from fracpipe.series.newton import NewtonSeries
from fracpipe.series.plan import Observation, StepCosts
from fracpipe.series.region import Region, guess_region
from fracpipe.series.steps import Steps
from fracpipe.series.summation import Summation
from tests import exact

ONE = np.ones(1)
ROOT, COSTS = Diffusion(0.5 * ONE, ONE), StepCosts(2.0, 1.0, 1.0, 1)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def nothing_seen(error_ratio):
    return Observation(error_ratio * ONE, 1.0, math.inf, np.zeros(0))


def test_leja_points_fill_the_roots_of_unity_in_turn():
    for count in (2, 16, 256):
        angles = np.append(leja_angles(0, count // 2), leja_angles(count // 2, count // 2))
        np.testing.assert_allclose(np.sort(angles), np.pi * np.arange(count) / count, atol=1e-14)


def test_a_polynomial_gains_on_its_interval_as_chebyshevs_does():
    plan, inside = LejaPlan(ROOT, Region(0.01, 1.0, 0.5, True)), np.linspace(0.01, 1, 2000)
    for _ in range(4):
        plan.series.extend(plan.next_steps(nothing_seen(1e10), COSTS), 1e-12)
    steps = plan.series.steps
    best = math.cosh(len(steps) * math.acosh(1.01 / 0.99))
    assert best / 200 < steps.nodal(np.zeros(1))[0] / steps.nodal(inside).max() <= best


@pytest.mark.parametrize("low", [1e-2, 1e-5])
@pytest.mark.parametrize("width", [1, 3])
def test_a_greedy_plan_needs_few_more_steps_than_the_papers_rate_says(low, width):
    costs, modes = COSTS._replace(width=width), np.geomspace(low, 1, 3000)
    plan, error = GreedyPlan(ROOT, 1e-10 * ONE, Region(low, 1.0, 0.5, True), costs), 1.0
    while error > 1e-10:
        terms = plan.series.extend(plan.next_steps(nothing_seen(error / 1e-10), costs), 1e-13)
        error = terms.remainder[-1, 0] * np.sqrt(np.square(plan.series.steps.nodal(modes)).mean())
    assert len(plan.series.steps) <= 1.3 * math.log(1e10) * math.log(16 / low) / math.pi**2 + 8


@given(st.floats(0.5, 1), st.sampled_from([2.0, 10.0]), st.sampled_from([1e-3, 1e-14]))
def test_each_pole_has_a_node_that_damps_alike_all_round_the_disc(radius, spacing, bottom):
    ladder = Ladder(Region(bottom, 2 * radius, radius, False), spacing, bottom)
    edge = radius * (1 - np.exp(1j * np.linspace(0.01, np.pi, 50)))
    factors = ladder.factors(edge).T.reshape(*ladder.nodes.shape, -1)
    assert (factors.max(axis=2) / factors.min(axis=2)).min(axis=1) == pytest.approx(1, abs=1e-9)
    assert ladder.shifts[-1] <= bottom


def test_the_energy_model_finds_the_mode_that_the_solves_show():
    mode, shifts = 1e-6, np.tile(np.geomspace(1e-1, 1e-9, 9), 3)
    # A node at its own pole makes a step that changes no mode.
    steps = Steps.in_rounds(-shifts, shifts, np.ones(27), np.arange(27))
    model = EnergyModel.over(Region(1e-10, 1.0, 0.5, True), 1e-10, 0.5, None)
    energy = model.reweighed(steps, np.square(shifts / (mode + shifts)), 0).energy(steps, 0)[0]
    assert energy[abs(np.log10(abs(model.modes[0]) / mode)) < 1].sum() > 0.9


@given(exact.untidy_graphs(40))
def test_no_eigenvalue_lies_above_the_region(adjacency):
    if (laplacian := Laplacian(adjacency)).entries:
        assert abs(np.linalg.eigvals(laplacian.dense())).max() <= guess_region(laplacian).high * (1 + 1e-6)


@pytest.mark.parametrize("most_passes", [3, 500])
def test_a_summation_bounds_its_error_after_each_round_and_leaves_one_that_was_cut_short(most_passes):
    laplacian, shifts = Laplacian(exact.grid(12, 9)), np.tile([0.3, np.inf, 0.03, 0.003], 6)
    steps = Steps.in_rounds(np.minimum(shifts, 0.6), shifts, np.ones(24), np.arange(24))
    u0, solver = np.eye(108, 1), IterativeSolver(laplacian).limited_to(most_passes)
    expected = exact.grid_solution(u0.reshape(12, 9), 0.5, laplacian.scale**-0.5)
    for rounds in (1, 7, 24):
        summation = Summation(evident_null_space(laplacian), ROOT, u0, np.full((1, 1), 1e-9), 1, False)
        summation.begin(NewtonSeries(ROOT, laplacian.radius, 0.003).extend(steps, 1e-12), 1, math.inf)
        stops = {summation.take_round(solver, 1, False) for _ in range(rounds)}
        assert (stops, len(summation.settle().steps)) == (
            ({None}, rounds) if most_passes > 3 else ({Stop.BUDGET}, 0)
        )
        values, error = summation.result()
        assert abs(values[0, :, 0] - expected).sum() <= error[0, 0]
    assert error[0, 0] < 1e-4 or most_passes == 3


@pytest.mark.parametrize("mean", [1e-3, 5, 2000])
def test_the_weights_of_uniformization_are_poissons_or_geometric(mean):
    for family, law in (
        (Diffusion(ONE, mean * ONE), scipy.stats.poisson(mean)),
        (Restart(ONE, ONE / mean), scipy.stats.geom(1 / (1 + mean), loc=-1)),
    ):
        weights, error = uniformization.weights(family, 1.0, 1e-9 * ONE)
        assert (
            abs(weights[:, 0] - law.pmf(np.arange(len(weights)))).sum() + law.sf(len(weights) - 1)
            <= error
            <= 1e-9
        )
