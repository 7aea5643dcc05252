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
from fracpipe.study.archive.agreement import compare
from fracpipe.study.archive.used_inputs import write_used_inputs
from fracpipe.study.config.loading import dump_study, load_study
from tests.promises import names
from tests.study.harness import run_here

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


def test_fits_that_the_third_release_stored_open_whole_and_run_again_as_they_were_meant(tmp_path):
    """Its data have a baseline and a decay that it did not fit, and its ids match the stack only in part."""
    old = fracpipe.load_results(HERE / "stored-fits/results")
    assert (len(old.fits), list(old.fits.subject)) == (4 * 41, list(old.fits.graph))
    assert old.fits.p_ordinary.isna().all() and old.fit_groups.empty
    study = write_used_inputs(old, load_study(old.path / "config.yaml"), tmp_path)
    (tmp_path / "study.yaml").write_text(dump_study(study))
    new = fracpipe.load_results(run_here(tmp_path) / "results")
    assert not new.fits.growth.any()
    assert compare(old, new, tolerance=study.tolerance).differences == []
