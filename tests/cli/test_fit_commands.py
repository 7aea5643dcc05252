from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import fracpipe
from tests import exact


@pytest.fixture
def seen(command):
    ring = fracpipe.example_graph("ring").adjacency
    clean = [3 + 80 * exact.dense(ring, lambda x, t=t: np.exp(-0.2 * t - 2 * t * x**0.6))[5] for t in (1, 3)]
    pd.DataFrame(np.transpose(clean), columns=["early", "late"]).to_csv("seen.csv", index_label="node")
    return "example:ring --observed seen.csv --t 1,3"


def test_fit_finds_the_baseline_and_the_decay_unless_they_are_declined(command, seen):
    done = command(f"fit {seen} --source 5")
    assert done.out.split()[0] == "alpha,rate,scale,residual,alpha_error,offset,growth,p_ordinary"
    assert [done.column(name)[0] for name in ("alpha", "offset", "growth")] == pytest.approx([0.6, 3, -0.2])
    held = command(f"fit {seen} --source 5 --no-offset --no-growth --alpha 1 --plot f.svg")
    assert [held.column(name)[0] for name in ("alpha", "offset", "growth")] == [1, 0, 0]
    assert "held at 1" in Path("f.svg").read_text()


def test_a_plus_sign_joins_nodes_into_one_source(command, seen):
    assert set(command(f"fit-sources {seen} --source 4+6,9").column("source", str)) == {"4 + 6", "9"}


def test_fit_cohort_compares_the_groups_of_a_table_of_subjects(command):
    ring, alphas = fracpipe.example_graph("ring").adjacency, {"=m": 0.8, "b": 0.5, "c": 0.84, "d": 0.54}
    scans = {name: 1 + exact.dense(ring, lambda x, a=a: np.exp(-3 * x**a))[5] for name, a in alphas.items()}
    pd.DataFrame(scans).to_csv("pet.csv", index_label="node")
    pd.DataFrame({"code": list(alphas), "dx": ["well", "=ill"] * 2})[::-1].to_csv("who.csv")
    words = "fit-cohort example:ring --source 5 --observed pet.csv --subjects who.csv"
    done = command(f"{words} --group dx --fits f.csv --differences d.xlsx --plot p.svg")
    assert (done.status, done.column("group", str)) == (0, ["'=ill", "well"])
    assert done.column("alpha") == pytest.approx([0.52, 0.82])
    assert "well against =ill: alpha differs by 0.300" in done.err
    assert list(pd.read_csv("f.csv").subject) == ["'=m", "b", "c", "d"]
    assert pd.read_excel("d.xlsx").iloc[0, :3].tolist() == ["well", "=ill", pytest.approx(0.3)]
    assert "=ill" in Path("p.svg").read_text()
    assert command(words).status == command(f"{words} --group dx --fits who.csv").status == 2


def test_fit_sources_writes_the_best_first_in_each_format(command, seen):
    words = f"fit-sources {seen} --offset --growth --source 4,5,9"
    done = command(words)
    assert (done.status, done.err, done.column("source", str)) == (0, "", ["5", "4", "9"])
    assert done.column("alpha")[0] == pytest.approx(0.6)
    assert command(f"{words} -o r.tsv").status == command(f"{words} -o r.h5").status == 0
    assert Path("r.tsv").read_text().startswith("source\talpha\t")
    with h5py.File("r.h5") as file:
        assert list(file["caveat"].asstr()) == done.column("caveat", str)
        assert list(file["residual"]) == done.column("residual")
