"""A run loses nothing: not the results that leave its study, nor another study's, nor a stranger's files."""

import shutil
from pathlib import Path

import h5py
import pytest
from typer.testing import CliRunner

import fracpipe
from fracpipe import FracpipeError, experiment
from fracpipe.cli.app import app
from fracpipe.study.archive.writing import write_archive
from fracpipe.study.stages import compute_tasks, tasks
from tests.study.harness import SMALL, contents, planned_jobs, rows, run, run_here, write_study, written

SETTINGS = {"compute": ["diffusion", "limit"]}
CHANGES = [
    {"methods": ["eds-cauchy"]},
    {"times": [2.5, 4]},
    {"graphs": SMALL["graphs"][1:]},
    {"graphs": [SMALL["graphs"][1] | {"name": "a"}]},
    {"desingularizations": ["implicit"]},
    {"start": "uniform", "max_steps": 30},
    {"compare": False, "compute": ["limit"], "laplacian": "random-walk"},
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return run_here(write_study(tmp_path_factory.mktemp("kept"), **SETTINGS))


@pytest.fixture
def folder(finished, tmp_path, monkeypatch):
    monkeypatch.chdir(copy := shutil.copytree(finished, tmp_path / "copy"))
    return copy


def arrays(folder):
    return {path: content for path, content in contents(folder).items() if path.suffix == ".h5"}


def clean(*words, answer=None):
    return CliRunner().invoke(app, ["clean", "study.yaml", *words], input=answer, catch_exceptions=False)


@pytest.mark.parametrize("change", CHANGES, ids=lambda change: " ".join(change))
def test_what_has_left_the_study_comes_back_with_no_numerics(finished, folder, monkeypatch, change):
    run_here(folder, **change)
    for module, name in [
        *(
            (experiment, name)
            for name in ("spectrum_for_a_study", "reference_solutions", "time_set_up", "build_bases")
        ),
        (tasks, "diffuse_from_one_node"),
        (compute_tasks, "evaluate"),
    ]:
        monkeypatch.setattr(module, name, None)
    run_here(folder)
    assert arrays(finished).items() <= arrays(folder).items()
    assert rows(folder) == rows(finished)
    assert rows(folder, "computations.csv") == rows(finished, "computations.csv")


def test_what_has_left_the_study_is_in_no_table_and_no_archive(folder):
    run_here(
        folder, "report", graphs=SMALL["graphs"][:1], methods=["si-time"], times=[1], compute=["diffusion"]
    )
    write_archive(folder / "results", folder / "study.zip")
    results = fracpipe.load_results(folder / "study.zip")
    assert set(zip(results.summary.graph, results.summary.method, results.summary.t, strict=True)) == {
        ("a", "si-time", 1)
    }
    shutil.unpack_archive(folder / "study.zip", folder / "bag")
    stored = folder / "bag/data/results"
    files = {path.relative_to(stored).as_posix() for path in stored.rglob("*.h5")}
    assert {name for name in files if not name.startswith("graphs/a/")} == {
        "iterates/a/alpha0.5_t1_si-time.h5",
        "computed/a/diffusion-0.h5",
    }
    for name in ("graphs/a/references.h5", "computed/a/diffusion-0.h5"):
        with h5py.File(stored / name) as file:
            assert file["t"][()].tolist() == [1]


def test_clean_asks_and_then_leaves_the_files_of_a_fresh_run_and_the_users(folder, tmp_path):
    smaller = {"graphs": SMALL["graphs"][:1], "times": [1], "start": "uniform", "compute": ["limit"]}
    run_here(write_study(folder, **smaller))
    notes = [Path("results/iterates/b/notes.txt"), Path("results/iterates/a/mine.h5")]
    for path in notes:
        path.write_text("the user's")
    before = contents(folder)
    declined = clean(answer="n\n")
    assert declined.exit_code == 1 and contents(folder) == before
    assert "results/iterates/a/alpha0.5_t2.5_si-time.h5" in declined.stdout
    assert clean("--yes").exit_code == 0
    fresh = run_here(write_study(tmp_path / "fresh", **smaller))
    assert {
        path for path in contents(folder).keys() ^ contents(fresh).keys() if path.parts[1] != ".receipts"
    } == set(notes)
    assert not planned_jobs(folder, "tables") and "Nothing to delete" in clean().output


def test_clean_refuses_a_study_that_has_changed_since_its_last_run(folder):
    run_here(folder, methods=["eds-cauchy"])
    with pytest.raises(FracpipeError, match=r"first run `fracpipe run study\.yaml tables`"):
        clean("--yes")


def test_clean_spares_the_results_of_a_graph_that_has_failed(folder):
    (folder / "a.csv").write_text("source,target,weight\nx,y,-1\n")
    before = written(run_here(folder))
    clean("--yes")
    assert written(folder) == before and len(before) == 8


def test_a_second_study_file_is_refused_with_the_way_out(folder):
    before = contents(folder)
    (folder / "study.yaml").rename(folder / "renamed.yaml")
    shutil.copy(folder / "renamed.yaml", folder / "study.yaml")
    (folder / "results/.owner.json").write_bytes(
        before[Path("results/.owner.json")].replace(b"study.yaml", b"renamed.yaml")
    )
    printed = run(folder, status=2)
    assert "holds the results of renamed.yaml" in printed and "`results: FOLDER`" in printed
    assert arrays(folder).items() <= before.items() and not (folder / "results/.logs").exists()
    (folder / "renamed.yaml").unlink()
    run_here(folder)


@pytest.mark.parametrize(
    "name",
    [
        "summary.csv",
        "config.yaml",
        "report.html",
        "graphs/a/input/mine.csv",
        "iterates/b/mine.h5",
        "figures/overview.png",
        "figures/a_alpha0.5_t1.pdf",
        "tables/methods.csv",
    ],
)
def test_a_strangers_file_in_the_way_is_named_and_stays(tmp_path, name):
    path = tmp_path / "results" / name
    path.parent.mkdir(parents=True)
    path.write_text("the user's")
    with pytest.raises(FracpipeError, match=f"did not write.*`results: FOLDER`:\n  results/{name}$"):
        run_here(write_study(tmp_path))
    assert list(contents(tmp_path).values()) == [b"the user's"]


def test_the_users_other_files_may_stay_until_the_study_needs_their_names(tmp_path):
    names = ["notes.txt", "graphs/b.csv", "figures/mine.png", "tables/mine.csv", "quantities.csv"]
    for path in (tmp_path / "results" / name for name in names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("the user's")
    run_here(write_study(tmp_path, graphs=SMALL["graphs"][:1]))
    with pytest.raises(FracpipeError, match=r"quantities\.csv"):
        run_here(tmp_path, compute=["limit"])
    assert {(tmp_path / "results" / name).read_text() for name in names} == {"the user's"}


def test_the_folder_of_an_earlier_release_is_adopted_and_keeps_its_runs(tmp_path):
    shutil.copytree(Path(__file__).parent / "format-1/results", tmp_path / "results")
    before = arrays(tmp_path)
    run_here(write_study(tmp_path))
    assert {row["status"] for row in rows(tmp_path)} == {"converged"}
    assert before.items() < arrays(tmp_path).items()
