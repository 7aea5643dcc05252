"""What a release offered keeps working. The folders are never regenerated."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import expm

import fracpipe
from tests.promises import names

HERE = Path(__file__).parent


def test_each_name_that_a_released_manual_shows_is_still_there():
    assert names.recorded() - names.offered() == set()


def test_a_folder_from_the_first_fracpipe_init_still_runs(tmp_path):
    folder = shutil.copytree(HERE / "study-0.1", tmp_path / "study")
    shorter = ["--config", "alphas=[0.5]", "times=[1]", "methods=[eds-cauchy]"]
    environment = os.environ | {"PYTHONPATH": str(HERE.parents[1])}
    command = [sys.executable, "-m", "snakemake", "--cores", "2", *shorter]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    summary = fracpipe.load_results(folder / "results").summary
    assert set(summary.graph) == {"minnesota", "random-directed"}
    assert set(summary[summary.desingularization == "implicit"].status) == {"converged"}
    assert (folder / "results/report.html").stat().st_size


def test_a_study_with_compute_that_the_second_release_stored_opens_whole():
    results = fracpipe.load_results(HERE / "stored-compute/results")
    adjacency = np.array([[0, 2, 0, 0], [1, 0, 0.5, 0], [0, 0, 0, 3], [1.5, 0, 0, 0]])
    laplacian = np.diag(adjacency.sum(axis=1)) - adjacency
    kernel, nodes = expm(-laplacian.T), ["well", "mill", "@cy", "pond"]
    assert list(results.computations.status) == ["converged"] * 4
    found = results.diffusion("town", alpha=1, t=1)
    assert (found.nodes, found.sources) == (nodes, nodes)
    assert found.u == pytest.approx(kernel)
    assert results.diffusion("town").u.shape == (2, 1, 4, 4)
    numbers = results.quantities.query("alpha == 1")
    assert list(numbers.node[:4]) == nodes
    assert list(numbers.value) == pytest.approx([*kernel.diagonal(), kernel.trace() / 4])
    times = results.vectors("town", "passage_times").u
    assert times == pytest.approx([*np.linalg.solve(laplacian[:3, :3], np.ones(3)), 0])
