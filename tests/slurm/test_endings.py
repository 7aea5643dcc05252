"""However a run ends on a real Slurm, its jobs and its key go, and the user's other jobs stay."""

import os
import shutil
import signal
import subprocess

import psutil
import pytest

from tests.slurm.test_slurm import COMPUTE, PROFILE, WORKERS, failure, jobs
from tests.study.harness import command, run, running, wait_until, write_study

pytestmark = pytest.mark.skipif(not os.environ.get("FRACPIPE_TEST_SLURM"), reason="run by `make test-slurm`")


@pytest.fixture
def site(tmp_path, monkeypatch):
    """Wraps sbatch so that it holds each job. A banner may end in the number of a job of the user's own."""
    sbatch = shutil.which("sbatch")
    submit = [sbatch, "--hold", "--parsable", "--job-name", "fracpipe-worker", "--wrap", "true"]
    users_job = subprocess.check_output(submit, cwd=tmp_path, text=True).strip()

    def wrap(*, banner):
        greeting = f"echo Welcome to Stampede{users_job}" if banner else ""
        (tmp_path / "sbatch").write_text(f'#!/bin/sh\n{greeting}\nexec {sbatch} --hold "$@"\n')
        (tmp_path / "sbatch").chmod(0o755)

    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    yield wrap
    assert jobs(tmp_path) == ["PENDING"]


def assert_nothing_is_left(folder):
    assert set(jobs(folder)) == {"CANCELLED"}
    assert not list(folder.glob("results/.logs/**/.*"))


@pytest.mark.parametrize("start", [[], ["sh", "-c", 'trap "" INT; exec nohup "$@"', "in the background"]])
def test_kill_ends_a_run_that_waits_for_the_queue(tmp_path, site, start):
    site(banner=True)
    folder = write_study(tmp_path / "study", **COMPUTE, dask=WORKERS)
    with running(folder, [*start, *command("tables")]) as process:
        wait_until(lambda: jobs(folder))
        family = process.children(recursive=True)
        process.terminate()
        assert process.wait(60) == 1
        assert not psutil.wait_procs(family, timeout=30)[1]
    assert "Traceback" not in (folder / "running.log").read_text()
    assert_nothing_is_left(folder)


def test_a_terminal_that_hangs_up_ends_the_run(tmp_path, site):
    site(banner=True)
    folder = write_study(tmp_path / "study", **COMPUTE, dask=WORKERS)
    ssh, terminal = os.openpty()
    streams = dict.fromkeys(["stdin", "stdout", "stderr"], terminal)
    process = subprocess.Popen(["setsid", "--ctty", *command("tables")], cwd=folder, **streams)
    os.close(terminal)
    # A terminal that nobody reads would block the run.
    wait_until(lambda: os.read(ssh, 2**16) and jobs(folder))
    os.close(ssh)
    # The login shell passes the hang-up on to its jobs.
    os.killpg(process.pid, signal.SIGHUP)
    assert process.wait(60) == 1
    assert_nothing_is_left(folder)


@pytest.mark.parametrize(("dask", "flags"), [(WORKERS, []), ({}, PROFILE)], ids=["workers", "rules"])
def test_the_next_run_clears_what_kill_9_left_but_a_run_in_a_copy_does_not(tmp_path, site, dask, flags):
    site(banner=bool(dask))
    folder = write_study(tmp_path / "study", **COMPUTE, dask=dask)
    with running(folder, command("tables", *flags)):
        wait_until(lambda: jobs(folder))
    run(shutil.copytree(folder, tmp_path / "copy"), "fetch_all")
    assert jobs(folder) == ["PENDING"]
    assert "cancelled 1 job" in run(folder, "fetch_all")
    assert_nothing_is_left(folder)


def test_a_rules_job_that_snakemake_loses_behind_a_banner_is_cancelled(tmp_path, site):
    site(banner=True)
    folder = write_study(tmp_path / "study", **COMPUTE)
    failure(folder, "tables", *PROFILE, "--retries", "0")
    assert_nothing_is_left(folder)
