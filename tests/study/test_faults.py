"""Real processes that are killed, starved of disk, or started twice."""

import os
import resource
import signal

import psutil
import pytest

from tests.study.harness import (
    SMALL,
    assert_same_numbers,
    command,
    freeze,
    rows,
    run,
    run_here,
    running,
    wait_until,
    workers_of,
    write_study,
    written,
)

# Enough tasks to leave time for a blow in the middle of them.
LONG = {"times": list(range(1, 21))}


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = write_study(tmp_path_factory.mktemp("undisturbed"), **LONG)
    return run_here(folder)


def test_a_killed_run_is_finished_by_the_same_command_which_repeats_no_finished_task(tmp_path, undisturbed):
    with running(write_study(tmp_path, **LONG), command("tables")) as process:
        wait_until(lambda: len(written(tmp_path)) > 10)
        family = process.children(recursive=True)
        process.kill()
        assert not psutil.wait_procs(family, timeout=30)[1]
    done = written(tmp_path)
    run(tmp_path, "tables")
    # Each of the two workers may have been between its file and its receipt.
    assert len(done) < 80 and len(done.items() - written(tmp_path).items()) <= 2
    assert_same_numbers(tmp_path, undisturbed)
    assert not [*tmp_path.glob("results/.locks/*"), *tmp_path.rglob(".partial*")]


def test_a_study_outlives_its_workers_and_a_second_run_and_listens_only_on_loopback(tmp_path, undisturbed):
    with running(write_study(tmp_path, **LONG), command("tables")) as first:
        wait_until(lambda: written(tmp_path))
        # Frozen, the run is certain to be in the middle of its tasks for all that follows.
        freeze(first)
        family = [first, *first.children(recursive=True)]
        sockets = [socket for process in family for socket in process.net_connections()]
        assert {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        assert "another run is working in it" in run(tmp_path, "tables", status=2)
        assert len(written(tmp_path)) < 80
        workers = workers_of(first)
        assert workers
        for worker in workers:
            worker.kill()
        os.killpg(first.pid, signal.SIGCONT)
        assert first.wait(300) == 0, (tmp_path / "running.log").read_text()
    assert_same_numbers(tmp_path, undisturbed)


def test_an_interrupted_run_leaves_no_process(tmp_path):
    with running(write_study(tmp_path, **LONG), command("tables")) as process:
        wait_until(lambda: written(tmp_path))
        workers = workers_of(process)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(100) == 1
        assert workers and not psutil.wait_procs(workers, timeout=30)[1]


def test_runs_that_cannot_be_written_fail_plainly_and_leave_no_file(tmp_path):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    graphs = [SMALL["graphs"][0], {"name": "large", "example": "grid"}]
    printed = run(write_study(tmp_path, graphs=graphs), "tables", status=1, preexec_fn=limit_file_size)
    assert "cannot write iterates/large/" in printed and "Traceback" not in printed
    assert {(row["graph"], row["status"]) for row in rows(tmp_path)} == {
        ("a", "converged"),
        ("large", "failed"),
    }
    assert not list(tmp_path.glob("results/iterates/large/*"))
