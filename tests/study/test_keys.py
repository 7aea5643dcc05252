"""Results belong to a study by their content, whatever Snakemake remembers and wherever they are taken."""

import json
import os
import random
import shutil
import signal
import zipfile
from contextlib import suppress

import numpy as np
import pytest

import fracpipe
from fracpipe import FracpipeError, FracpipeWarning
from fracpipe.study.archive.writing import write_archive
from fracpipe.study.launch import workflow_root
from tests.study.harness import (
    SMALL,
    adjacency,
    assert_same_numbers,
    command,
    contents,
    exact,
    freeze,
    listed_jobs,
    planned_jobs,
    rows,
    run,
    run_here,
    running,
    snakemake,
    wait_until,
    write_graph,
    write_study,
)

TINY = {
    "graphs": SMALL["graphs"][:1],
    "times": [1],
    "methods": ["eds-cauchy"],
    "desingularizations": ["implicit"],
    "start": {"file": "u0.csv"},
}
FROM_THE_FILE = dict.fromkeys(["fetch", "read", "component", "spectrum", "solve", "tables", "report"], 1)
# More of them, as in FRACPIPE_TEST_SEEDS="1 2 3", try other orders.
SEEDS = os.environ.get("FRACPIPE_TEST_SEEDS", "0").split()


def write_start(folder, node):
    (folder / "u0.csv").write_text(f"node,mass\nn{node},1\n")


def shuffle_times(folder, chance):
    """As a careless copy does. All are then older than the installed workflow."""
    for path in sorted(folder.rglob("*")):
        os.utime(path, (0, chance.randrange(10**9)))


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("keys"), **TINY)
    write_start(folder, 3)
    run(folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    """A copy without Snakemake's memory."""
    return shutil.copytree(finished, tmp_path / "copy", ignore=shutil.ignore_patterns(".snakemake"))


def test_results_are_kept_under_other_paths_and_times(folder):
    before = contents(folder)
    (folder / "data").mkdir()
    graph, start = (str((folder / name).rename(folder / "data" / name)) for name in ("a.csv", "u0.csv"))
    (folder / "results").rename(folder / "moved")
    write_study(
        folder,
        **TINY | {"graphs": [{"name": "a", "path": graph, "directed": True}], "start": {"file": start}},
        results="moved",
    )
    shuffle_times(folder, random.Random(0))
    assert "the results are up to date" in run(folder)
    (folder / "moved").rename(folder / "results")
    assert contents(folder) == before


def test_a_new_graph_file_is_noticed_without_snakemakes_memory(folder):
    write_graph(folder / "a.csv", seed=5)
    assert listed_jobs(folder, "--rerun-triggers", "mtime") == FROM_THE_FILE


def test_receipts_without_keys_as_earlier_releases_left_them_vouch_for_nothing(folder):
    for path in folder.glob("results/.receipts/**/*.json"):
        receipt = json.loads(path.read_text())
        del receipt["key"]
        path.write_text(json.dumps(receipt))
    assert planned_jobs(folder) == FROM_THE_FILE


@pytest.mark.parametrize("flags", [["--touch"], ["tables", "--allowed-rules", "tables"]])
def test_no_flag_passes_old_numbers_off_as_the_studys(folder, flags):
    write_study(folder, **TINY, alphas=[0.7])
    run(folder, *flags, status=1)
    assert planned_jobs(folder) == {"solve": 1, "tables": 1, "report": 1}
    assert not any(b"[0.7]" in path.read_bytes() for path in folder.glob("results/config.yaml"))


def test_an_old_table_whose_time_lies_ahead_does_not_pass_for_the_studys(folder):
    os.utime(folder / "results/summary.csv", (0, 2**32))
    write_study(folder, **TINY, alphas=[0.7])
    assert "does not hold this study's solve/a" in run(folder, "results/summary.csv", status=1)


def test_a_half_changed_folder_is_not_archived_and_its_new_arrays_come_with_a_warning(folder):
    opened_before = fracpipe.load_results(folder / "results")
    opened_before.start("a")
    write_start(folder, 7)
    run_here(folder, "solve")
    for results in (opened_before, fracpipe.load_results(folder / "results")):
        assert len(results.component("a")) == 30
        with pytest.warns(FracpipeWarning, match=r"references\.h5 .* from a later run than the tables"):
            results.start("a")
    with pytest.raises(FracpipeError, match="could mix two studies"):
        write_archive(folder / "results", folder / "study.zip")
    report = {path: path.read_bytes() for path in folder.glob("results/**/*report.[hj]*")}
    run_here(folder)
    assert not (folder / "results/report.html").exists()
    for path, content in report.items():
        path.write_bytes(content)
    with pytest.raises(FracpipeError, match=r"report\.html is from another run"):
        write_archive(folder / "results", folder / "study.zip")


def test_a_rule_of_the_users_follows_the_study_and_its_own_settings(folder, monkeypatch):
    (folder / "Snakefile").write_text(
        f"include: {str(workflow_root() / 'workflow/Snakefile')!r}\n"
        "rule mine:\n"
        "    input: 'results/summary.csv'\n"
        "    output: 'mine.txt'\n"
        "    params: word=os.environ['WORD']\n"
        "    shell: 'echo {params.word} | cat - {input} > {output}'\n"
    )
    (folder / "mine.txt").write_text("from an earlier study")
    write_study(folder, **TINY, alphas=[0.7])
    for word in ("one", "two"):
        monkeypatch.setenv("WORD", word)
        done = snakemake(folder, "mine", "--configfile", "study.yaml", "--force-use-threads")
        assert done.returncode == 0, done.stderr
        assert (folder / "mine.txt").read_text() == f"{word}\n" + (folder / "results/summary.csv").read_text()
        assert ("Solving on a" in done.stderr) == (word == "one") and rows(folder)[0]["alpha"] == "0.7"


def test_a_run_that_has_lost_its_lock_changes_nothing_more(folder, finished):
    write_graph(folder / "a.csv", seed=5)
    with running(folder, command()) as old:
        wait_until(lambda: list(folder.glob("results/.locks/*")) and old.children(recursive=True)[1:])
        freeze(old)
        # As if a run on another machine had taken the folder over, and had finished another study.
        shutil.rmtree(folder / "results")
        shutil.copytree(finished / "results", folder / "results")
        os.killpg(old.pid, signal.SIGCONT)
        assert old.wait(100) == 1, (folder / "running.log").read_text()
    assert "taken over by another run" in (folder / "running.log").read_text()
    assert contents(folder) == contents(finished)


class History:
    """A study folder, and what a user may do to it."""

    def __init__(self, folder, chance):
        self.folder, self.chance = folder, chance
        self.settings, self.graph, self.node = TINY | {"alphas": [0.5]}, 0, 3
        self.studies = [(0, 3)]

    def write(self, folder):
        write_study(folder, **self.settings)
        write_graph(folder / "a.csv", self.graph)
        write_start(folder, self.node)
        self.studies.append((self.graph, self.node))

    def change_alpha(self):
        self.settings |= {"alphas": self.chance.sample([0.3, 0.7, 0.9], 2)}

    def change_graph(self):
        self.graph += 1

    def change_start(self):
        self.node += 1

    def add_compute(self):
        self.settings |= {"compute": {"diffusion": {}}}

    def forget(self):
        shutil.rmtree(self.folder / ".snakemake", ignore_errors=True)

    def move(self):
        self.folder = self.folder.rename(self.folder.with_name("moved"))

    def copy(self):
        self.folder = shutil.copytree(self.folder, self.folder.with_name("copied"))
        shuffle_times(self.folder, self.chance)

    def stay(self):
        pass

    def run_tables(self):
        run(self.folder, "tables", "--no-hooks", "--rerun-triggers", "mtime")
        self.assert_is_current()

    def run_all(self):
        run(self.folder)
        self.assert_is_current()

    def kill(self):
        """Once a few files have been written, or at the end if there are not so many."""

        def files():
            with suppress(FileNotFoundError):
                paths = self.folder.glob("results/[!.]*/**/[!.]*.*")
                return {(path, path.stat().st_mtime_ns) for path in paths}
            return set()

        before, count = files(), self.chance.randint(1, 4)
        with running(self.folder, command()) as process:
            wait_until(lambda: len(files() - before) >= count or process.poll() is not None)

    def assert_is_current(self):
        results = fracpipe.load_results(self.folder / "results")
        assert list(results.summary.alpha) == self.settings["alphas"]
        assert len(results.computations) == len(self.settings.get("compute", []))
        assert is_exact(results, self.graph, self.node)

    def assert_archive_holds_one_study(self):
        archive = self.folder / "study.zip"
        with suppress(FracpipeError):
            write_archive(self.folder / "results", archive, force=True)
            graph, node = next(s for s in self.studies if is_exact(fracpipe.load_results(archive), *s))
            with zipfile.ZipFile(archive) as file:
                arrays = np.load(file.open("data/results/graphs/a/input/graph.npz"))
                masses = np.loadtxt(file.open("data/results/graphs/a/start/start.csv"), skiprows=1)
                assert arrays["data"].sum() == adjacency(graph).sum()
                assert arrays["labels"][masses.argmax()] == f"n{node}"


def is_exact(results, graph, node):
    found = []
    for alpha in results.summary.alpha:
        stored = results.run("a", alpha=alpha, t=1, method="eds-cauchy", desingularization="implicit")
        found.append((alpha, stored.u, results.component("a").labels))
        if len(results.computations):
            vectors = results.diffusion("a", alpha=alpha, t=1)
            found.append((alpha, vectors.u, vectors.nodes))
    return all(
        np.allclose(
            u, exact(adjacency(graph), np.eye(30)[node], alpha, 1)[[int(n[1:]) for n in nodes]], 0, 1e-9
        )
        for alpha, u, nodes in found
    )


@pytest.mark.filterwarnings("ignore::fracpipe.FracpipeWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_after_edits_moves_kills_and_runs_the_results_are_those_of_a_fresh_run(finished, tmp_path, seed):
    chance = random.Random(seed)
    history = History(shutil.copytree(finished, tmp_path / "study"), chance)
    edits = [history.change_alpha, history.change_graph, history.change_start, history.add_compute]
    moves = [history.forget, history.move, history.copy, history.stay]
    commands = [history.kill, history.kill, history.run_tables, history.run_all]
    for edit, move, act in zip(*(chance.sample(steps, 4) for steps in (edits, moves, commands)), strict=True):
        edit()
        history.write(history.folder)
        move()
        act()
        history.assert_archive_holds_one_study()
    history.run_all()
    folder, fresh = history.folder, tmp_path / "fresh"
    history.write(fresh)
    run_here(fresh, "report")
    assert_same_numbers(folder, fresh)
    ours, theirs = contents(folder), contents(fresh)
    assert ours.keys() - theirs.keys() <= {
        path for path in ours if path.parts[1] in (".receipts", ".shelf", "iterates")
    }
    # The others hold timings, or are made from them.
    for path in theirs:
        if path.parts[1] in ("config.yaml", "graphs.csv", "computations.csv") or "_diffusion" in path.name:
            assert ours[path] == theirs[path], path
    times = dict.fromkeys(["seconds", "setup_seconds", "seconds_spread"])
    untimed = [[row | times for row in rows(side)] for side in (folder, fresh)]
    assert untimed[0] == untimed[1]
    assert listed_jobs(folder) == {}
