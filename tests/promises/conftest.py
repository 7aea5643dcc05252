import io
import shutil
import tarfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import mmwrite, savemat
from scipy.linalg import eigh
from scipy.sparse import coo_array

ROOT = Path(__file__).parents[2]
SIZE = 12
RING = np.roll(np.diag(1.5 + np.arange(SIZE) % 3), 1, axis=1)
WEIGHTS = RING + RING.T


def spread(source, t):
    values, vectors = eigh(np.diag(WEIGHTS.sum(axis=1)) - WEIGHTS)
    return vectors @ (np.exp(-t * values.clip(0) ** 0.6) * vectors[source])


def write_edges(path, labels, weights):
    path.parent.mkdir(exist_ok=True)
    rows = [(labels[i], labels[j], weights[i, j]) for i, j in zip(*weights.nonzero(), strict=True)]
    pd.DataFrame(rows, columns=["source", "target", "weight"]).to_csv(path, index=False)


@pytest.fixture
def users_folder(tmp_path, monkeypatch):
    """The working folder, with the files that the examples take for granted."""
    monkeypatch.chdir(tmp_path)
    airports = ["JFK", "LAX", *"CDEFGHIJKL"]
    for name in ("flights.csv", "data/flights.csv"):
        write_edges(Path(name), airports, WEIGHTS + RING)
    Path("inflow.csv").write_text("node,value\nC,0.5\n")

    crossings = [f"crossing-{k}" for k in range(112, 112 + SIZE)]
    write_edges(Path("town.csv"), crossings, RING)
    counts = {t: np.random.default_rng(t).poisson(1e5 * spread(0, t / 10)) for t in (2, 7)}
    pd.DataFrame(counts, crossings).to_csv("counts.csv")

    regions = ["entorhinal", *(f"region-{k}" for k in range(1, SIZE))]
    write_edges(Path("subjects/sub-1.csv"), regions, RING)
    savemat("stack.mat", {"sc": np.dstack([WEIGHTS, 2 * WEIGHTS])})
    Path("regions.txt").write_text("\n".join(regions))
    Path("participants.tsv").write_text("id\tdiagnosis\nsub-1\tcontrol\nsub-2\tpatient\n")
    pd.DataFrame({"sub-1": 1 + spread(0, 1), "sub-2": 1 + spread(0, 2)}, regions).to_csv("pet.csv")

    Path("mirror/MM/Pajek").mkdir(parents=True)
    mmwrite(matrix := io.BytesIO(), coo_array(WEIGHTS + RING))
    with tarfile.open("mirror/MM/Pajek/Roget.tar.gz", "w:gz") as archive:
        member = tarfile.TarInfo("Roget/Roget.mtx")
        member.size = matrix.tell()
        archive.addfile(member, io.BytesIO(matrix.getvalue()))

    # The study file and the profile are those of the first `fracpipe init`.
    shutil.copytree(ROOT / "tests/promises/study-0.1", tmp_path, dirs_exist_ok=True)
    return tmp_path
