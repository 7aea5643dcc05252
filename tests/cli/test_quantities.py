from pathlib import Path

import numpy as np
import pytest

TIMES = (0.5, 3)


def propagators(town):
    return np.array([town(lambda values, t=t: np.exp(-t * values**0.5)) for t in TIMES])


def test_power_is_a_column_of_the_fractional_laplacian(command, town):
    outcome = command("power town.csv --alpha 0.5 --source mill")
    assert outcome.column("value") == pytest.approx(town(np.sqrt)[:, 1], abs=1e-9)


def test_jump_probabilities_are_that_column_over_its_diagonal_entry(command, town):
    outcome = command("jump-probabilities town.csv --alpha 0.5 --source quay --plot j.pdf")
    column = town(np.sqrt)[:, 0]
    assert outcome.column("probability") == pytest.approx([0, *(-column[1:] / column[0])], abs=1e-9)
    assert Path("j.pdf").read_bytes().startswith(b"%PDF")


def test_return_probabilities_are_diagonal_entries(command, town):
    outcome = command("return-probability town.csv --alpha 0.5 --t 0.5,3 --source ford,quay --plot p.svg")
    assert outcome.column("node", str) == ["ford", "quay"] * 2
    assert outcome.column("probability") == pytest.approx(
        propagators(town)[:, [2, 0], [2, 0]].ravel(), abs=1e-9
    )
    assert "node ford" in Path("p.svg").read_text()


def test_the_mean_return_probability_is_the_mean_of_the_diagonal(command, town):
    outcome = command("mean-return-probability town.csv --alpha 0.5 --t 0.5,3 --plot p.svg")
    assert outcome.column("probability") == pytest.approx(np.trace(propagators(town), axis1=1, axis2=2) / 4)
    assert outcome.column("standard_error") == [0, 0]
    assert "return probability" in Path("p.svg").read_text()


def test_the_distance_from_the_limit_is_twice_the_mass_outside_the_sink(command, town):
    outcome = command("distance-from-limit town.csv --alpha 0.5 --t 0.5,3 --source quay --plot d.svg")
    assert outcome.column("distance") == pytest.approx(2 * (1 - propagators(town)[:, 3, 0]), abs=1e-9)
    assert "distance from the limit" in Path("d.svg").read_text()


def test_the_mixing_time_of_two_nodes_has_its_closed_form(command):
    Path("pair.txt").write_text("a b\nb a\n")
    outcome = command("mixing-time pair.txt --alpha 0.5,1 --threshold 0.01 --source a")
    assert outcome.column("t") == pytest.approx([np.log(100) / 2**alpha for alpha in (0.5, 1)], rel=1e-5)


def test_a_quantity_that_misses_its_tolerance_gives_status_1(command):
    outcome = command("return-probability example:ring --alpha 0.5 --t 1 --source 0 --tol 1e-30")
    assert (outcome.status, len(outcome.column("probability"))) == (1, 1)


@pytest.mark.parametrize(("flags", "expected"), [("", [0.4, 0.6]), ("--source a", [2 / 3, 1 / 3])])
def test_pagerank_restarts_at_a_sink(command, flags, expected):
    Path("pipe.csv").write_text("from,to\na,b\n")
    done = command(f"pagerank pipe.csv --directed --damping 0.5 {flags}")
    assert done.status == 0
    assert done.column("pagerank") == pytest.approx(expected, abs=1e-10)


def test_the_return_probability_is_that_of_all_nodes_by_default(command, town):
    done = command("return-probability town.csv --alpha 1 --t 1")
    assert done.column("probability") == pytest.approx(town(lambda x: np.exp(-x)).diagonal(), abs=1e-9)
