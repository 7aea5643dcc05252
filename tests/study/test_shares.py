"""What a worker does for `compute`, with shares and blocks made tiny, against dense solutions."""

import resource
import signal
import subprocess
import sys

import h5py
import numpy as np
import pytest
import scipy.linalg
import yaml

import fracpipe
from fracpipe.study.archive.agreement import compare
from fracpipe.study.stages import compute_tasks
from tests.study.harness import adjacency, run_here, write_graph

N = 30


@pytest.fixture
def study(tmp_path, monkeypatch):
    """Computes on a directed graph of 30 nodes, in shares of 8 starts and blocks of fewer."""
    monkeypatch.setattr(compute_tasks, "ENTRIES_PER_SHARE", 8 * N)
    monkeypatch.setattr(compute_tasks, "FEWEST_STARTS_PER_SHARE", 1)
    monkeypatch.setattr(compute_tasks, "ENTRIES_IN_MEMORY", 12 * N)
    write_graph(tmp_path / "g.csv", seed=0)

    def computed(compute, results="results", **changes):
        graphs = [{"name": "g", "path": "g.csv", "directed": True}]
        given = {"graphs": graphs, "compare": False, "alphas": [0.5, 1], "times": [0.3, 2], **changes}
        (tmp_path / "study.yaml").write_text(
            yaml.safe_dump(given | {"compute": compute, "results": results}, sort_keys=False)
        )
        run_here(tmp_path)
        return fracpipe.load_results(tmp_path / results)

    return computed


@pytest.fixture
def asked(monkeypatch):
    """Each (alpha, t, source) that `kernel` is asked for."""
    cases, kernel = [], fracpipe.Solver.kernel

    def recording(self, *, alpha, t, sources, **options):
        cases.extend((a, time, s) for a in np.ravel(alpha) for time in np.ravel(t) for s in sources)
        return kernel(self, alpha=alpha, t=t, sources=sources, **options)

    monkeypatch.setattr(fracpipe.Solver, "kernel", recording)
    return cases


def operator(nodes, laplacian="combinatorial"):
    order = [int(label[1:]) for label in nodes]
    matrix = adjacency(seed=0)[np.ix_(order, order)]
    degree = matrix.sum(axis=1)
    return ((np.diag(degree) - matrix) / (degree[:, None] if laplacian == "random-walk" else 1)).T


def exact(nodes, alpha, t, laplacian="combinatorial"):
    values, vectors = np.linalg.eig(operator(nodes, laplacian).astype(complex))
    values[np.argmin(abs(values))] = 0
    return (vectors * np.exp(-t * values**alpha) @ np.linalg.inv(vectors)).real


def test_all_starts_in_shares_give_the_dense_kernel_of_the_chosen_laplacian(study):
    results = study({"diffusion": {"sources": "all"}}, laplacian="random-walk")
    found = results.diffusion("g")
    expected = [[exact(found.nodes, alpha, t, "random-walk") for t in (0.3, 2)] for alpha in (0.5, 1)]
    assert found.sources == found.nodes and results.computations.files.tolist() == [4]
    assert (abs(found.u - expected).sum(axis=2) <= found.error_bound + 1e-13).all() and found.converged.all()
    part = results.diffusion("g", alpha=1, sources=[found.nodes[29], found.nodes[2]])
    np.testing.assert_array_equal(part.u, found.u[1][..., [29, 2]])
    assert part.to_pandas().at[found.nodes[5], (2, found.nodes[29])] == found.u[1, 1, 5, 29]
    with h5py.File(results.path / "computed/g/diffusion-1.h5") as file:
        assert file["u"].chunks == (1, 1, 8, N)


def test_keep_stores_each_starts_largest_entries(study):
    sources = [f"n{k}" for k in range(20, 0, -1)]
    results = study({"diffusion": {"sources": sources, "keep": 4}})
    every = results.diffusion("g")
    one, columns = results.diffusion("g", alpha=0.5, t=2), list(map(every.nodes.index, sources))
    dense = exact(one.nodes, 0.5, 2)[:, columns]
    np.testing.assert_allclose(one.u.toarray(), dense * (dense >= np.sort(dense, axis=0)[-4]), atol=1e-10)
    assert (every.u[0, 1] != one.u).nnz == 0 and one.sources == sources
    assert (every.error_bound.shape, one.error_bound.shape) == ((2, 2, 20), (20,))


@pytest.mark.parametrize("keep", [None, N])
def test_other_alphas_and_times_cost_only_the_cases_that_are_new(study, asked, keep):
    before, after = ([0.25, 1], [1, 3]), ([0.5, 1], [3, 0, 1])
    compute = {"diffusion": {"sources": "all", "keep": keep}}
    study(compute, alphas=before[0], times=before[1])
    asked.clear()
    results = study(compute, alphas=after[0], times=after[1])
    cases = [(alpha, t) for alpha in after[0] for t in after[1]]
    new = [(alpha, t) for alpha, t in cases if alpha not in before[0] or t not in before[1]]
    assert sorted(asked) == sorted((*case, f"n{k}") for case in new for k in range(N))
    for alpha, t in cases:
        found = results.diffusion("g", alpha=alpha, t=t)
        np.testing.assert_allclose(
            found.u.toarray() if keep else found.u, exact(found.nodes, alpha, t), atol=1e-10
        )


def test_cases_that_have_left_are_not_in_the_file_and_come_back_for_nothing(study, asked):
    compute = {"diffusion": {"sources": "all"}}
    before = study(compute).diffusion("g").u
    asked.clear()
    assert study(compute, alphas=[1], times=[2]).diffusion("g").u.shape == (1, 1, N, N)
    assert study(compute, alphas=[0.5], times=[2, 0.3]).diffusion("g").u.shape == (1, 2, N, N)
    np.testing.assert_array_equal(study(compute).diffusion("g").u, before)
    assert not asked


def test_a_lost_share_is_the_only_one_computed_again_and_another_tolerance_repeats_all(study, asked):
    compute = {"diffusion": {"sources": "all", "alpha": 1, "t": 1}}
    (study(compute).path / "computed/g/diffusion-3.h5").unlink()
    for changes, starts in (({}, 6), ({"tolerance": 1e-6}, N), ({"tolerance": 1e-6, "start": "uniform"}, 0)):
        asked.clear()
        study(compute, **changes)
        assert len(asked) == starts


def test_a_quantity_that_fails_spares_the_others_and_a_missed_tolerance_is_stated(study):
    results = study(
        {
            "jump_probabilities": {"node": "n99"},
            "return_probability": {"nodes": "all", "tol": 1e-30, "alpha": 0.5, "t": 1},
            "diffusion": {"tol": 1e-30},
            "limit": {},
        }
    )
    done = results.computations
    assert done.status.tolist() == ["failed", "not-converged", "not-converged", "converged"]
    assert "no node 'n99'" in done.reason[0] and "1e-30" in done.reason[1]
    assert not results.diffusion("g").converged.any()
    assert len(results.quantities) == N and results.quantities.error.isna().all()


def test_the_other_models_match_their_formulas(study):
    compute = {
        "diffusion": {"backward": True, "alpha": 1, "t": 2},
        "restart_walk": {"rate": [0.2, 3], "alpha": 1},
    }
    results = study(compute, start={"node": "n4"})
    found = results.vectors("g", "restart_walk", alpha=1)
    matrix, u0 = operator(found.nodes), np.eye(N)[found.nodes.index("n4")]
    expected = [rate * np.linalg.solve(rate * np.eye(N) + matrix, u0) for rate in (0.2, 3)]
    np.testing.assert_allclose(found.u, expected, atol=1e-10)
    np.testing.assert_allclose(
        results.diffusion("g").u[0, 0], scipy.linalg.expm(-2 * matrix.T) @ u0, atol=1e-10
    )


def test_spectral_sums_and_passage_times_on_a_ring_match_their_closed_forms(study):
    compute = {"entropy": {}, "specific_heat": {}, "passage_times": {"targets": 0}}
    results, k = study(compute, graphs=[{"name": "g", "example": "ring"}]), np.arange(200)
    # The walk steps either way at the rate 1.
    np.testing.assert_allclose(results.vectors("g", "passage_times").u, k * (200 - k) / 2, rtol=1e-9)
    assert len(results.quantities) == 8
    for row in results.quantities.itertuples():
        energy = row.t * (2 - 2 * np.cos(np.pi * k / 100)) ** row.alpha
        p = np.exp(-energy) / np.exp(-energy).sum()
        expected = -p @ np.log(p) if row.quantity == "entropy" else p @ (energy - p @ energy) ** 2
        assert (row.value, row.error) == (pytest.approx(expected, rel=1e-8), 0)


def test_kept_entries_agree_with_a_rerun_that_breaks_a_tie_otherwise_but_not_if_mass_has_moved(study):
    compute, ring = {"diffusion": {"sources": ["0"], "keep": 4}}, [{"name": "g", "example": "ring"}]
    edited, original = (study(compute, results=name, graphs=ring) for name in ("edited", "original"))

    def differences_with(swap):
        with h5py.File(edited.path / "computed/g/diffusion-0.h5", "r+") as file:
            file["rows"][...] = np.vectorize(lambda row: swap.get(row, row))(file["rows"][()])
        return compare(edited, original, tolerance=1e-10).differences

    # The start and its two neighbours are kept, and one of the two nodes beyond them.
    assert differences_with({2: 198, 198: 2}) == []
    assert len(differences_with({0: 1, 1: 0})) == 1


def test_a_large_file_that_meets_a_full_disk_is_named_and_leaves_nothing(tmp_path):
    def limit_file_size():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    program = (
        "import pathlib, numpy; from fracpipe.study.storage import hdf5\n"
        "with hdf5.writing(pathlib.Path('x.h5'), in_memory=False) as file:\n"
        "    file.create_dataset('u', data=numpy.ones((400, 10_000)), chunks=(1, 10_000))"
    )
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=tmp_path,
        preexec_fn=limit_file_size,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and done.stderr.endswith("cannot write x.h5: File too large\n")
    assert not list(tmp_path.iterdir())
