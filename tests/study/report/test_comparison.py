import pandas as pd
import pytest

from fracpipe.study.report import comparison

COLUMNS = ["t", "method", "desingularization", "status", "steps_to_tolerance", "seconds", "reference_error"]
RUNS = [
    (1, "slow", "none", "not-converged", None, 0.01, 1e-14),
    (1, "slow", "implicit", "converged", 20, 3.0, 1e-14),
    (1, "quick", "none", "converged", 50, 1.0, 1e-14),
    (1, "quick", "implicit", "converged", 30, 2.0, 1e-14),
    (2, "slow", "none", "converged", 10, 6.0, 1e-8),
    (2, "slow", "implicit", "converged", 10, 6.0, 1e-8),
    (2, "quick", "none", "failed", None, None, None),
    (2, "quick", "implicit", "converged", 10, 4.0, 1e-8),
    (3, "slow", "none", "not-converged", None, 0.1, 1e-14),
    (3, "quick", "none", "failed", None, None, None),
]


@pytest.fixture
def summary():
    same = {"graph": "g", "alpha": 0.5, "mass_drift": 0.0, "reference_kind": "dense", "reason": "why"}
    same |= {"setup_seconds": 0.0, "seconds_spread": float("nan")}
    return pd.DataFrame(RUNS, columns=COLUMNS).assign(**same).astype({"steps_to_tolerance": "Int64"})


def test_only_converged_runs_win_and_ties_count_for_all(summary):
    standings = comparison.method_standings(comparison.best_runs(summary))
    assert standings.to_numpy().tolist() == [
        ["slow", 3, 2, 2, 0, 15, 4.5, 0],
        ["quick", 3, 2, 1, 2, 20, 2.5, 0],
    ]
    assert comparison.leaders(standings, "fewest") == ["slow"]
    assert comparison.leaders(standings, "fastest") == ["quick"]


@pytest.mark.parametrize(
    ("least", "other", "tie"), [(0.001, 0.005, True), (10, 12, True), (0.01, 0.02, False)]
)
def test_times_tie_within_the_noise_of_one_measurement(summary, least, other, tie):
    runs = summary[summary.t == 1]
    best = comparison.best_runs(runs.assign(seconds=runs.method.map({"quick": least, "slow": other})))
    assert best.set_index("method").fastest.to_dict() == {"quick": True, "slow": tie}


@pytest.mark.parametrize(("spreads", "tie"), [((0.01, 0.01), False), ((0.06, 0.05), True), ((0, 0.11), True)])
def test_repeated_timings_tie_within_their_two_spreads(summary, spreads, tie):
    runs = summary[summary.t == 1]
    spread = runs.method.map(dict(zip(["quick", "slow"], spreads, strict=True)))
    best = comparison.best_runs(runs.assign(seconds=1 + 0.1 * (runs.method == "slow"), seconds_spread=spread))
    assert best.set_index("method").fastest.to_dict() == {"quick": True, "slow": tie}


def test_a_winner_whose_timings_scatter_does_not_lift_a_method_that_a_third_beats(summary):
    runs = summary.iloc[[1, 1, 1]].assign(method=list("abc"), seconds=[1, 2, 5], seconds_spread=[9, 0.1, 0.1])
    assert comparison.best_runs(runs).fastest.tolist() == [True, True, False]


def test_a_methods_spread_and_set_up_are_those_of_its_quickest_converged_run(summary):
    best = comparison.best_runs(summary.assign(seconds_spread=summary.index, setup_seconds=0.5))
    assert best[best.t == 1][["spread", "setup_share"]].to_numpy().tolist() == [[1, 0.5 / 3], [2, 0.5]]


def test_a_rival_competes_by_time_and_not_by_steps(summary):
    standings = comparison.method_standings(comparison.best_runs(summary, rivals=["slow"]))
    assert standings.fewest.tolist() == [pd.NA, 2]
    assert comparison.leaders(standings, "fewest") == ["quick"]


def test_a_performance_ratio_is_a_cost_over_the_least_in_its_case(summary):
    ratios = comparison.performance_ratios(comparison.best_runs(summary))
    assert ratios.steps.fillna(0).tolist() == [1, 1.5, 1, 1, 0, 0]
    assert ratios.seconds.fillna(0).tolist() == [3, 1, 1.5, 1, 0, 0]


def test_nobody_leads_where_nothing_converged(summary):
    standings = comparison.method_standings(comparison.best_runs(summary[summary.t == 3]))
    assert comparison.leaders(standings, "fewest") == []


def test_desingularizations_are_compared_on_the_runs_that_all_of_them_solved(summary):
    standings = comparison.desingularization_standings(summary).set_index("desingularization")
    assert standings.steps.dropna().to_dict() == {"implicit": (20 + 30 + 10 + 10) / 4}
    assert standings.solved.to_dict() == {"none": 2, "implicit": 4}
    standings = comparison.desingularization_standings(summary.replace("none", "shift"))
    assert standings.steps.tolist() == [(50 + 10) / 2, (30 + 10) / 2]


def test_a_reference_worse_than_the_tolerance_is_counted_once_for_its_case(summary):
    assert comparison.reference_quality(summary, 1e-10).to_numpy().tolist() == [["g", "dense", 3, 1e-8, 1]]


def test_failures_with_one_reason_are_gathered(summary):
    (row,) = comparison.failures(summary).to_dict("records")
    assert (row["runs"], row["times"], row["methods"]) == (2, (2, 3), ("quick",))
