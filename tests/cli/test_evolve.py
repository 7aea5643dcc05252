import re
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.linalg


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--source-term a=1", [0.7675986448240928, 0.2324013551759072]),
        ("--source a --decay b=1", [0.5873316465472938, 0.238910934544607]),
        ("--source a --decay 1 --decay a=0", [0.5873316465472938, 0.238910934544607]),
        ("--source a --decay rates.csv", [0.5873316465472938, 0.238910934544607]),
    ],
)
def test_a_pair_of_nodes_follows_its_closed_form(command, flags, expected):
    Path("pair.csv").write_text("from,to\na,b\nb,a\n")
    Path("rates.csv").write_text("node,decay\nb,1\n")
    done = command(f"evolve pair.csv --alpha 0.5 --t 1 --tol 1e-9 {flags}")
    assert done.status == 0 and done.column("u") == pytest.approx(expected, abs=1e-8)


def test_times_and_the_steady_state_with_fixed_nodes_match_dense_solutions(command, town):
    Path("held.csv").write_text("node,value\nquay,2\npond,0\n")
    model = "--fixed held.csv --source-term 0.5 --decay 0.25 --diffusivity 3"
    assert command(f"evolve town.csv --alpha 0.5,1 --t 0.2,inf {model} -o u.h5").status == 0
    with h5py.File("u.h5") as file:
        assert file["t"][()].tolist() == [0.2, np.inf] and file["converged"][()].tolist() == [[True] * 2] * 2
        found = file["u"][()]
    for alpha, u in zip((0.5, 1), found, strict=True):
        rates = 3 * town(lambda x, alpha=alpha: x**alpha) + 0.25 * np.eye(4)
        steady = np.linalg.solve(rates[1:3, 1:3], 0.5 - 2 * rates[1:3, 0])
        early = steady - scipy.linalg.expm(-0.2 * rates[1:3, 1:3]) @ steady
        np.testing.assert_allclose(u, [[2, *early, 0], [2, *steady, 0]], atol=1e-5)


@pytest.mark.parametrize(
    ("flags", "value"), [("-0.5", 0.7012164615522803), ("-1.5 --shift 1", 0.3364401018580924)]
)
def test_power_takes_a_negative_alpha_and_a_shift(command, flags, value):
    Path("ring.csv").write_text("from,to\n" + "".join(f"{k},{(k + 1) % 8}\n" for k in range(8)))
    done = command(f"power ring.csv --undirected --source 0 --alpha {flags}")
    assert done.status == 0 and done.column("value")[0] == pytest.approx(value, abs=1e-9)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--t 1 --decay 1", "give the start"),
        ("--t 1 --uniform --decay 0,5", "--decay takes a number such as 0.5"),
        ("--t 1 --uniform --decay nan", "--decay must be finite"),
        ("--t 1 --fixed quai=1", "no node 'quai'.*quay"),
        ("--t 1 --source-term twice.csv", "twice.csv, line 3: .* has a value on line 2"),
        ("--t 1 --fixed twice.csv -o twice.csv", "is an input"),
        ("--t 1 --fixed pond=0 --largest-component", "outside the largest"),
        ("--t nan --uniform", "--t must be at least 0"),
        ("--t inf --source-term 1", "steady state"),
    ],
)
def test_a_bad_model_is_refused_with_its_cause(command, flags, message):
    Path("twice.csv").write_text("node,value\nmill,1\nmill,2\n")
    done = command(f"evolve town.csv --alpha 0.5 {flags}")
    assert done.status == 2 and re.search(message, done.err)


def test_backward_a_node_follows_those_that_it_points_to(command):
    Path("pipe.csv").write_text("from,to\na,b\n")
    done = command("evolve pipe.csv --directed --alpha 0.5 --t 1,inf --fixed b=1 --backward")
    assert done.status == 0 and "maximum norm" in done.err
    assert sorted(done.column("u")) == pytest.approx([1 - np.exp(-1), 1, 1, 1], abs=1e-6)
