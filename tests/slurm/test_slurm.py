"""Studies on a real Slurm with a login node and two compute nodes, which `make test-slurm` starts."""

import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml

from fracpipe import load_results
from fracpipe.study.launch import workflow_root
from tests.study.harness import (
    SMALL,
    adjacency,
    assert_exact,
    assert_needs_the_key,
    command,
    contents,
    exact,
    running,
    wait_until,
    with_own_rule,
    write_study,
)

pytestmark = pytest.mark.skipif(not os.environ.get("FRACPIPE_TEST_SLURM"), reason="run by `make test-slurm`")

ONE_GRAPH = {"graphs": SMALL["graphs"][:1]}
# Two Snakemake jobs in place of five, where a scenario needs no comparison.
COMPUTE = ONE_GRAPH | {"compare": False, "compute": {"diffusion": {}}, "start": {"node": "n3"}}
WORKERS = {"cluster": "slurm", "interface": "bond0"}
PROFILE = [
    *("--profile", str(workflow_root() / "workflow/profiles/slurm"), "--slurm-status-command", "squeue"),
    *("--slurm-init-seconds-before-status-checks", "1", "--seconds-between-status-checks", "1"),
]
SCENARIOS = []


def scenario(function):
    SCENARIOS.append(function)
    return function


@pytest.fixture(scope="module")
def started(request, tmp_path_factory):
    """The scenarios mostly wait, so all that are selected run at once."""
    selected = [
        item.callspec.params["play"] for item in request.session.items if item.module is request.module
    ]
    with ThreadPoolExecutor(len(selected)) as threads:
        yield {play: threads.submit(play, tmp_path_factory.mktemp(play.__name__[:40])) for play in selected}


def jobs(folder, field="%T", states="all"):
    """One of squeue's fields for each job that the study in `folder` has submitted."""
    listing = ["squeue", "--noheader", "--sort", "i", "--states", states, "--format", f"%Z|{field}"]
    lines = subprocess.check_output(listing, text=True).splitlines()
    return [line.partition("|")[2] for line in lines if line.startswith(f"{folder}|")]


def slow_task(seconds, node="node1"):
    preload = Path(__file__).with_name("slow_task.py")
    return [
        f"export DASK_DISTRIBUTED__WORKER__PRELOAD='[\"{preload}\"]' SLOW_SECONDS={seconds} SLOW_NODE={node}"
    ]


def stored(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("results/iterates/a/alpha*.h5")}


def finish(folder, process, check=assert_exact):
    """What the run printed, once it has ended with the right numbers and left no job."""
    status, printed = process.wait(600), (folder / "running.log").read_text()
    assert status == 0, printed
    check(folder)
    assert not jobs(folder, states="PENDING,RUNNING")
    return printed


def assert_exact_diffusion(folder):
    found = load_results(folder / "results").diffusion("a", alpha=0.5, t=1)
    expected = exact(adjacency(seed=0), np.eye(30)[3], 0.5, 1)
    np.testing.assert_allclose(
        found.u, expected[[int(label[1:]) for label in found.nodes]], rtol=0, atol=1e-10
    )


def failure(folder, *arguments):
    """What a run printed that has failed."""
    with running(folder, command(*arguments)) as process:
        status, printed = process.wait(600), (folder / "running.log").read_text()
    assert status == 1 and "Traceback" not in printed, printed
    return printed


@scenario
def a_job_that_reaches_its_walltime_is_replaced_and_no_finished_task_runs_again(folder):
    dask = WORKERS | {"walltime": "00:01:00", "prologue": slow_task(1000)}
    with running(write_study(folder, **ONE_GRAPH, dask=dask), command("tables")) as process:
        wait_until((folder / "slow").exists)
        before = stored(folder)
        assert "another takes over" in finish(folder, process)
    assert jobs(folder)[0] == "TIMEOUT" and len(jobs(folder)) > 1
    assert before.items() < stored(folder).items()


@scenario
def a_node_that_dies_without_a_word_is_replaced_by_the_other(folder):
    dask = WORKERS | {"jobs": 2, "queue": "both", "prologue": slow_task(1000, "node2")}
    write_study(folder, **ONE_GRAPH, times=list(range(1, 21)), dask=dask)
    with running(folder, command("tables")) as process:
        wait_until(lambda: (folder / "slow").exists() and len(jobs(folder, states="RUNNING")) == 2)
        assert sorted(jobs(folder, "%N")) == ["node1", "node2"]
        subprocess.run(["ip", "link", "set", "to-node2", "down"], check=True)
        os.kill(int(Path("/run/slurm/node2.power").read_text()), signal.SIGKILL)
        finish(folder, process)


@scenario
def a_job_of_two_workers_waits_a_minute_in_the_queue_and_the_run_says_so(folder):
    dask = WORKERS | {"cores": 2, "directives": ["--begin=now+60"]}
    folder = write_study(folder / "my study", **COMPUTE, dask=dask)
    with running(folder, command("tables")) as process:
        assert "PENDING (BeginTime)" in finish(folder, process, assert_exact_diffusion)
    assert len(jobs(folder)) == 1


@scenario
def a_task_runs_for_a_minute_beside_an_idle_worker_behind_a_key_and_a_lock(folder):
    write_study(
        folder, **ONE_GRAPH, **with_own_rule(folder), dask=WORKERS | {"cores": 2, "prologue": slow_task(75)}
    )
    (folder / "hold").touch()
    with running(folder, command("tables")) as process:
        wait_until((folder / "slow").exists)
        (port,) = (
            found.laddr
            for found in process.children()[0].net_connections()
            if found.status == psutil.CONN_LISTEN and found.laddr.ip != "127.0.0.1"
        )
        assert_needs_the_key(port, *folder.glob("results/.logs/workers/.key-*"))
        second = subprocess.run(["srun", *command("tables")], cwd=folder, capture_output=True, text=True)
        assert second.returncode == 2 and f"process {process.pid} on login" in second.stderr
        (folder / "hold").unlink()
        finish(folder, process)
    assert sum(name.startswith("fracpipe-worker") for name in jobs(folder, "%j")) == 1
    assert not list(folder.rglob(".key-*"))


@scenario
def a_run_that_was_killed_on_another_node_is_finished_from_the_login_node(folder):
    with running(write_study(folder, **COMPUTE), ["srun", *command("tables")], "killed.log") as first:
        wait_until(lambda: list(folder.glob("results/.logs/run.log")))
        for found in psutil.process_iter(["cwd", "name"]):
            if found.info["cwd"] == str(folder) and found.info["name"].startswith("python"):
                with suppress(psutil.NoSuchProcess):
                    found.kill()
        first.wait(100)
    assert list(folder.glob("results/.locks/*@node1@*"))
    with running(folder, command("tables")) as process:
        finish(folder, process, assert_exact_diffusion)


@scenario
def rules_run_as_slurm_jobs_and_fetch_on_the_login_node(folder):
    with running(write_study(folder, **ONE_GRAPH, **with_own_rule(folder)), command(*PROFILE)) as process:
        finish(folder, process)
    assert (folder / "results/report.html").is_file()
    comments = " ".join(jobs(folder, "%k", "COMPLETED"))
    assert [rule in comments for rule in ("fetch", "read", "component", "spectrum", "solve")] == [
        False,
        *[True] * 4,
    ]


def outlive_a_killed_run(folder, flags, pause, resume):
    """Lets the job of a killed run go on after another run has finished with another alpha."""
    write_study(folder, **COMPUTE)
    with running(folder, command("tables", *PROFILE, *flags, "--config", "alphas=[0.9]")):
        [job] = wait_until(lambda: jobs(folder, "%i"))
        pause(job)
    # Without its record the job is not cancelled, as under another executor.
    for record in folder.glob("results/.logs/.held-*"):
        record.unlink()
    with running(folder, command("tables")) as process:
        assert process.wait(600) == 0
    before = contents(folder)
    subprocess.run(["scontrol", resume, job], check=True)
    wait_until(lambda: jobs(folder) in (["FAILED"], ["COMPLETED"]))
    assert_exact_diffusion(folder)
    assert contents(folder) == before
    assert "taken over by another run" in next(folder.glob(f".snakemake/slurm_logs/*/{job}.log")).read_text()


@scenario
def a_queued_job_of_a_killed_run_changes_no_result(folder):
    outlive_a_killed_run(
        folder, ["--set-resources", "read:slurm_extra='--hold'"], lambda job: None, "release"
    )


@scenario
def a_running_job_of_a_killed_run_changes_no_result(folder):
    def suspend(job):
        wait_until((folder / "results/graphs/a/source.json").exists)
        subprocess.run(["scontrol", "suspend", job], check=True)

    outlive_a_killed_run(folder, [], suspend, "resume")


@scenario
def workers_that_sbatch_refuses_end_the_run_with_its_reason(folder):
    printed = failure(write_study(folder, **COMPUTE, dask=WORKERS | {"queue": "nowhere"}))
    assert "error: 3 jobs in a row gave no worker: sbatch refused the job" in printed
    assert "invalid partition specified: nowhere" in printed


@scenario
def a_rule_that_sbatch_refuses_ends_the_run_with_its_reason(folder):
    too_much = ["--retries", "0", "--set-resources", "read:mem_mb=900000"]
    printed = failure(write_study(folder, **COMPUTE), *PROFILE, *too_much)
    assert "Memory specification can not be satisfied" in printed


@scenario
def workers_that_cannot_start_end_the_run_with_their_log(folder):
    printed = failure(write_study(folder, **COMPUTE, dask=WORKERS | {"worker_interface": "bond0"}))
    assert "ended before a worker connected" in printed
    assert "'bond0' is not a valid network interface" in printed


@scenario
def jobqueue_yaml_is_obeyed_and_an_interrupted_run_cancels_its_jobs(folder):
    site = {"cores": 2, "memory": "3GiB", "walltime": "00:17:00", "job-script-prologue": ["touch prologue"]}
    site |= {"interface": "ib0", "scheduler-options": {"interface": "bond0"}}
    (folder / "jobqueue.yaml").write_text(yaml.safe_dump({"jobqueue": {"slurm": site}}))
    write_study(folder, **ONE_GRAPH, dask={"cluster": "slurm", "prologue": slow_task(1000)})
    with running(folder, ["env", f"DASK_CONFIG={folder}/jobqueue.yaml", *command("tables")]) as process:
        wait_until((folder / "slow").exists)
        assert jobs(folder, "%C %m %l", "RUNNING") == ["2 3G 17:00"] and (folder / "prologue").exists()
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(100) == 1
    assert jobs(folder) in (["CANCELLED"], ["COMPLETING"])


@pytest.mark.parametrize("play", SCENARIOS)
def test_that(started, play):
    started[play].result()
