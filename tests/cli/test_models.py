import json
import re
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy.special import erfcx

import fracpipe
from fracpipe.cli.app import app

NODES = ["quay", "mill", "ford", "pond"]
STAR = "hub a\nhub b\nhub c\n"


def heat(values):
    return np.exp(-2 * values**0.5)


@pytest.mark.parametrize(
    "name", [entry.callback.__name__.replace("_", "-") for entry in app.registered_commands]
)
def test_every_command_that_reads_a_graph_takes_a_laplacian(command, name):
    text = command(f"{name} --help").out
    # PageRank is defined by the random walk.
    assert ("--laplacian" in text) == ("--largest-component" in text and name != "pagerank")


def test_the_random_walk_on_a_star_has_its_closed_forms(command):
    Path("star.txt").write_text(STAR)
    flags = "star.txt --undirected --laplacian random-walk"
    for words, column in (("diffuse", "u"), ("return-probability", "probability")):
        outcome = command(f"{words} {flags} --alpha 0.5 --t 1 --source hub")
        assert outcome.column(column)[0] == pytest.approx(0.5 + np.exp(-(2**0.5)) / 2)
    summary = json.loads(command(f"info {flags} --json").out)
    assert (summary["lambda_2"], summary["lambda_n"]) == pytest.approx((1, 2))
    assert command(f"passage-times {flags} --target a").column("time") == pytest.approx([5, 0, 6, 6])


def test_the_symmetric_laplacian_of_a_directed_graph_is_refused_with_the_flag_to_take(command):
    outcome = command("diffuse town.csv --alpha 1 --t 1 --uniform --laplacian symmetric")
    assert outcome.status == 2
    assert "--undirected" in outcome.err


def test_backward_gives_a_row_and_beta_the_mittag_leffler_function(command, town):
    outcome = command("diffuse town.csv --alpha 0.5 --t 4 --source mill --backward --beta 0.5")
    assert outcome.column("u") == pytest.approx(town(lambda values: erfcx(2 * values**0.5))[1], abs=1e-9)
    assert "maximum norm" in outcome.err


def test_the_restart_walk_is_the_resolvent(command, town):
    outcome = command("restart-walk town.csv --alpha 0.5 --rate 0.2,3 --source quay --plot r.svg")
    expected = [town(lambda values, rate=rate: rate / (rate + values**0.5))[:, 0] for rate in (0.2, 3)]
    assert outcome.column("u") == pytest.approx(np.ravel(expected), abs=1e-9)
    assert "restart rate 0.2" in Path("r.svg").read_text()


@pytest.mark.parametrize(
    ("flags", "count"), [("", 16), ("--source ford,quay", 8), ("--keep 2 --source mill,ford", 4)]
)
def test_each_row_of_the_kernel_names_its_entry(command, town, flags, count):
    outcome = command(f"kernel town.csv --alpha 0.5 --t 2 {flags}")
    rows, columns = (outcome.column(name, NODES.index) for name in ("node", "source"))
    assert len(set(zip(rows, columns, strict=True))) == count
    assert outcome.column("u") == pytest.approx(town(heat)[rows, columns], abs=1e-9)


def test_a_kept_kernel_is_stored_as_its_entries(command, town):
    assert command("kernel town.csv --alpha 0.5 --t 2 --keep 1 -o k.h5").status == 0
    with h5py.File("k.h5") as file:
        assert list(file["sources"].asstr()) == NODES
        assert list(file["rows"]) == list(town(heat).argmax(axis=0))
        assert file["u"][0, 0] == pytest.approx(town(heat).max(axis=0)[file["columns"][:]])


def test_entropy_and_specific_heat_of_two_nodes_are_those_of_a_coin(command):
    Path("pair.txt").write_text("a b\nb a\n")
    p = 1 / (1 + np.exp(2))
    entropy = command("entropy pair.txt --alpha 1 --t 0,1 --plot s.svg").column("entropy")
    assert entropy == pytest.approx([np.log(2), -p * np.log(p) - (1 - p) * np.log(1 - p)])
    outcome = command("specific-heat pair.txt --alpha 1 --t 1 --plot c.svg")
    assert outcome.column("specific_heat") == pytest.approx([4 * p * (1 - p)])
    assert "specific heat" in Path("c.svg").read_text()


def test_the_fractional_graph_is_read_back_as_a_graph(command, town):
    assert command("fractional-graph town.csv --alpha 0.5 -o jumps.csv").status == 0
    outcome = command("passage-times jumps.csv --target pond")
    assert outcome.column("node", str) == NODES
    assert outcome.column("time") == pytest.approx([*np.linalg.solve(town(np.sqrt).T[:3, :3], np.ones(3)), 0])
    assert command("passage-times town.csv --target mill").column("time") == [0.5, 0, np.inf, np.inf]


@pytest.mark.parametrize(("alpha", "notice"), [(0.7, ""), (1, "at an end")])
def test_fit_reads_what_diffuse_writes(command, alpha, notice):
    command(f"diffuse example:ring --alpha {alpha} --t 2,5 --source 3 -o u.csv")
    outcome = command("fit example:ring --source 3 --observed u.csv --plot f.svg")
    assert outcome.column("alpha") + outcome.column("rate") == pytest.approx([alpha, 1], rel=1e-5)
    assert (outcome.status, notice in outcome.err, bool(outcome.err)) == (0, True, bool(notice))
    assert "best fit" in Path("f.svg").read_text()


def test_fit_takes_a_column_for_each_time_with_gaps(command):
    u = fracpipe.diffuse(fracpipe.example_graph("ring"), {0: 50}, alpha=0.4, t=[6, 3]).u
    rows = [
        f"{node},{u[0, node] if node % 3 else 'NA'},{u[1, node] if node % 2 else ''}" for node in range(30)
    ]
    Path("seen.csv").write_text("\n".join(["node,2,1", *rows[::-1]]))
    assert command("fit example:ring --source 0 --observed seen.csv --t 2,1 -o f.h5").status == 0
    with h5py.File("f.h5") as file:
        assert [file[name][()] for name in ("alpha", "rate", "scale")] == pytest.approx(
            [0.4, 3, 50], rel=1e-5
        )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("quai,1\nmill,2\n", "line 1.*quai"),
        ("quay,1\nmill,2\nquay,3\n", "line 3.*already"),
        ("quay,1\nmill,lots\n", "line 2.*not a number"),
        ("quay,1,2\nmill,2,3\n", "a time for each"),
        ("node,t,u\nquay,,1\n", "line 2.*time is missing"),
        ("quay\nmill\n", "holds no value"),
    ],
)
def test_bad_observations_are_refused_with_their_line(command, text, message):
    Path("seen.csv").write_text(text)
    outcome = command("fit town.csv --source quay --observed seen.csv")
    assert outcome.status == 2
    assert re.search(message, outcome.err)


@pytest.mark.parametrize(
    ("flag", "steps"), [("--loops", [40, 30, 0]), ("--no-loops", [4, 3, 0]), ("", [40, 30, 0])]
)
def test_loops_count_unless_they_are_dropped(command, flag, steps):
    Path("chain.csv").write_text("0.9,0.1,0\n0.05,0.9,0.05\n0,0.5,0.5\n")
    done = command(f"passage-times chain.csv --target 2 --laplacian random-walk {flag}")
    assert done.status == 0 and done.column("time") == pytest.approx(steps)
