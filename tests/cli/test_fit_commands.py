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


def test_fit_names_the_flags_that_it_lacks_and_then_finds_their_values(command, seen):
    plain = command(f"fit {seen} --source 5")
    assert (plain.status, plain.out.split()[0]) == (0, "alpha,rate,scale,residual,alpha_error")
    assert "try --offset" in plain.err and "True" not in plain.err
    full = command(f"fit {seen} --source 5 --offset --growth --noise relative")
    assert [full.column(name)[0] for name in ("alpha", "offset", "growth")] == pytest.approx([0.6, 3, -0.2])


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
