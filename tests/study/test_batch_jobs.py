"""Job scripts for each batch system, and the pool's decisions over hours of made-up time."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import dask
import pytest
import yaml

from fracpipe import FracpipeError
from fracpipe.study.cluster.batch_system import BatchSystem
from fracpipe.study.cluster.job_script import JobScripts
from fracpipe.study.cluster.leftovers import clear_leftovers, recorded
from fracpipe.study.cluster.listings import ListedJob, MarkedJobs
from fracpipe.study.cluster.pool import JobPool
from fracpipe.study.config.loading import load_study
from fracpipe.study.config.model import Dask
from fracpipe.study.failures import ClusterError

JOB = {"cores": 4, "memory": "8GiB", "walltime": "1-02:30:10", "account": "lab"}


def script(folder, **settings):
    return JobScripts(Dask(**settings), folder).script("tls://127.0.0.1:1", name="job0", key="/a key.pem")


@pytest.fixture
def jobqueue_yaml(tmp_path):
    def write(text):
        (tmp_path / "jobqueue.yaml").write_text(text)
        dask.config.refresh()

    dask.config.paths.append(str(tmp_path))
    yield write
    dask.config.paths.pop()
    dask.config.refresh()


@pytest.mark.parametrize(
    ("system", "prefix", "directives"),
    [
        ("slurm", "#SBATCH", ["-A lab", "--cpus-per-task=4", "--mem=8G", "-t 1-02:30:10"]),
        ("pbs", "#PBS", ["-A lab", "-l select=1:ncpus=4:mem=8192MB", "-l walltime=26:30:10"]),
        ("sge", "#$", ["-P lab", "-pe smp 4", "-l mem_free=2048M", "-l h_rt=26:30:10", "-S /bin/bash"]),
        ("lsf", "#BSUB", ['-P "lab"', "-n 4", "-M 8589935", '-R "rusage[mem=8590]"', "-W 26:31"]),
    ],
)
def test_a_job_asks_for_its_time_slots_and_memory(tmp_path, system, prefix, directives):
    text = script(tmp_path, cluster=system, prologue=["module load x"], **JOB)
    assert {f"{prefix} {directive}" for directive in directives} | {"module load x"} <= set(text.splitlines())
    for part in ("--nworkers 4", "--nthreads 1", f"fracpipe-memory={2**31}", "--tls-key '/a key.pem'"):
        assert part in text


@pytest.mark.parametrize("key", ["queue", "account", "walltime", "worker_interface", "directives"])
@pytest.mark.parametrize("end", ["\n", "\r", "\0"])
def test_no_setting_can_add_a_line_to_a_job_script(key, end):
    value = f"short{end}echo more"
    settings = {"cluster": "slurm", key: [value] if key == "directives" else value}
    with pytest.raises(FracpipeError, match=rf"dask\.{key}.*one line"):
        load_study(overrides={"graphs": [{"name": "ring", "example": "ring"}], "dask": settings})


@pytest.mark.parametrize("key", ["queue", "account", "walltime", "resource-spec", "log-directory", "python"])
def test_nor_can_jobqueue_yaml_or_the_name_of_the_results_folder(tmp_path, jobqueue_yaml, key):
    with pytest.raises(FracpipeError, match="one line"):
        script(tmp_path / "results\necho more", cluster="pbs")
    jobqueue_yaml(yaml.safe_dump({"jobqueue": {"pbs": {key: "short\necho more"}}}))
    with pytest.raises(FracpipeError, match="one line"):
        script(tmp_path, cluster="pbs")


@pytest.mark.parametrize("system", ["slurm", "pbs", "sge", "lsf"])
@pytest.mark.parametrize("key", ["queue", "account", "walltime", "worker_interface"])
def test_a_setting_stays_one_word_of_a_job_script(tmp_path, system, key):
    value = "a --more; b"
    (line,) = (
        line for line in script(tmp_path, cluster=system, **{key: value}).splitlines() if value in line
    )
    assert any(word.endswith(value) for word in shlex.split(line))
    with pytest.raises(FracpipeError, match="quote"):
        script(tmp_path, cluster=system, queue='a" --more "b')


def test_an_sge_sites_own_names_replace_ours(tmp_path, jobqueue_yaml):
    jobqueue_yaml("jobqueue: {sge: {resource-spec: h_vmem=3G}}")
    text = script(tmp_path, cluster="sge", directives=["-pe threads 4"], **JOB)
    assert "-l h_vmem=3G" in text and "-pe threads 4" in text
    assert "mem_free" not in text and "smp" not in text


def test_jobqueue_yaml_fills_in_what_the_study_leaves_out(tmp_path, jobqueue_yaml):
    site = {"cores": 6, "memory": "6GiB", "queue": "site", "interface": "ib7", "python": "/site/python"}
    site |= {"worker-extra-args": ["--lifetime", "1h"], "job-extra-directives": ["--qos=site"]}
    site |= {"job-script-prologue": ["module load site"], "scheduler-options": {"interface": "lo", "port": 9}}
    jobqueue_yaml(yaml.safe_dump({"jobqueue": {"slurm": site}}) + "    walltime: 12:00:00\n")
    text = script(tmp_path, cluster="slurm", queue="mine", prologue=["echo mine"], directives=["--nice"])
    for part in (
        "--cpus-per-task=6",
        "--mem=6G",
        "-p mine",
        "-t 12:00:00",
        "--interface ib7",
        "--lifetime 1h",
    ):
        assert part in text
    for part in ("\n/site/python -m", "--qos=site\n#SBATCH --nice", "module load site\necho mine"):
        assert part in text
    assert JobScripts(Dask(cluster="slurm"), tmp_path).scheduler_options() == {"interface": "lo", "port": 9}
    assert "--cpus-per-task=1" in script(tmp_path, cluster="slurm", cores=1)


def test_an_interface_that_this_machine_lacks_is_named(tmp_path):
    with pytest.raises(FracpipeError, match=r"no 'ib77' among .*lo"):
        JobScripts(Dask(cluster="slurm", interface="ib77"), tmp_path).scheduler_options()


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Imitates a batch system. In what a command prints, NAME stands for the last job's name."""
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")

    def imitate(command, text, status=0):
        (tmp_path / f"{command}.says").write_text(f"Welcome to Stampede3\n{text}\n")
        (tmp_path / command).write_text(
            f'#!/bin/sh\ncd {tmp_path}\necho "$@" >{command}.arguments\ncat >{command}.input\n'
            'case $1 in -J|-N) echo "$2" >name;; esac\n'
            f'sed "s/NAME/$(cat name)/" {command}.says\nexit {status}\n'
        )
        (tmp_path / command).chmod(0o755)

    return imitate


def submitted(folder, system, **settings):
    places = []
    batch = BatchSystem(JobScripts(Dask(cluster=system, **settings), folder), places.append)
    return batch, batch.submit(lambda _: "the script"), places


SGE_JOBS = """      3 0.5 fracpipe-w me r 1
       Full jobname:     fracpipe-worker
    412 0.5 fracpipe-w me {} 1
       Full jobname:     NAME"""
# The commands that submit, list and cancel, the answer to the first, and a listing with the user's job 3.
SYSTEMS = {
    "slurm": ("sbatch squeue scancel", "Submitted batch job 412", "3|fracpipe-worker|RUNNING|n\n412|NAME|{}"),
    "pbs": ("qsub qstat qdel", "412.head", "3.head  fracpipe-worker me 0 R q\n412.head  NAME  me 0 {} q"),
    "sge": ("qsub qstat qdel", 'Your job 412 ("NAME") has been submitted', SGE_JOBS),
    "lsf": ("bsub bjobs bkill", "Job <412> is submitted", "3 me RUN q a b w May 9\n412 me {} q a NAME May 9"),
}


@pytest.mark.parametrize(
    ("system", "state", "verdict"),
    [
        ("slurm", "PENDING|(Priority)", "waits"),
        ("slurm", "PENDING|(JobHeldUser)", "waits"),
        ("slurm", "PENDING|(launch failed requeued held)", "stuck"),
        ("slurm", "FAILED|node1", "ended"),
        ("pbs", "Q", "waits"),
        ("pbs", "C", "ended"),
        ("sge", "hqw", "waits"),
        ("sge", "Eqw", "stuck"),
        ("lsf", "PEND", "waits"),
        ("lsf", "EXIT", "ended"),
    ],
)
def test_a_job_is_known_by_its_name_and_no_other_is_cancelled(tmp_path, commands, system, state, verdict):
    names, answer, listing = SYSTEMS[system]
    submit, status, cancel = names.split()
    for command, text in {submit: answer, status: listing.format(state), cancel: ""}.items():
        commands(command, text)
    batch, name, _ = submitted(tmp_path, system)
    ((listed_name, job),) = batch.listing().items()
    assert (listed_name, job.number) == (name, "412")
    assert (job.ended, job.stuck) == (verdict == "ended", verdict == "stuck")
    batch.cancel(name)
    cancelled = [path.read_text() for path in tmp_path.glob(f"{cancel}.arguments")]
    assert cancelled == ([] if verdict == "ended" else ["412\n"])


@pytest.mark.parametrize("answer", ["Submitted batch job 412 on cluster far", "412;far"])
def test_a_job_is_listed_and_cancelled_on_the_cluster_that_took_it(tmp_path, commands, answer):
    for command, text in {
        "sbatch": answer,
        "squeue": "CLUSTER: far\n412|NAME|PENDING|",
        "scancel": "",
    }.items():
        commands(command, text)
    batch, name, places = submitted(tmp_path, "slurm", directives=["--clusters=near,far"])
    assert name in batch.listing() and "--clusters=far" in (tmp_path / "squeue.arguments").read_text()
    assert places[-1].cancel() == 1
    assert (tmp_path / "scancel.arguments").read_text() == "--clusters=far 412\n"


@pytest.mark.parametrize(("site", "from_stdin"), [("{}", True), ("{use-stdin: false}", False)])
def test_lsf_gets_the_script_as_its_site_wants_it(tmp_path, commands, jobqueue_yaml, site, from_stdin):
    jobqueue_yaml(f"jobqueue: {{lsf: {site}}}")
    commands("bsub", "Job <412> is submitted")
    _, name, _ = submitted(tmp_path, "lsf")
    assert (tmp_path / "bsub.input").read_text() == ("the script" if from_stdin else "")
    assert (f"{name}.sh" in (tmp_path / "bsub.arguments").read_text()) != from_stdin


@pytest.mark.parametrize(("text", "listing"), [("No unfinished job found", {}), ("LSF is down", None)])
def test_an_empty_listing_is_told_from_no_answer(tmp_path, commands, text, listing):
    commands("bsub", "Job <412> is submitted")
    commands("bjobs", text, status=255)
    assert submitted(tmp_path, "lsf")[0].listing() == listing


@pytest.mark.parametrize(
    ("system", "directives", "name"),
    [
        ("slurm", ["-N 1"], "fracpipe-worker-abcdefgh0"),
        ("slurm", ["--job-name=mine"], "mine-abcdefgh0"),
        ("lsf", ['-J "mine"'], "mine-abcdefgh0"),
        ("pbs", [], "fracp-abcdefgh0"),
    ],
)
def test_a_job_keeps_the_users_name_before_its_own(tmp_path, system, directives, name):
    assert JobScripts(Dask(cluster=system, directives=directives), tmp_path).job_name("abcdefgh0") == name


@pytest.mark.parametrize("system", ["slurm", "pbs", "lsf"])
def test_the_log_that_a_script_asks_for_is_found(tmp_path, commands, system):
    commands(SYSTEMS[system][0].split()[0], "412")
    batch, name, _ = submitted(tmp_path, system)
    text = JobScripts(Dask(cluster=system), tmp_path).script("tls://127.0.0.1:1", name=name, key="key")
    log = re.search(r" -e (\S+)", text)[1].replace("%J", "412")
    Path(log.replace(name, f"{name}0")).write_text("another job")
    assert batch.last_words(name) is None
    Path(log).write_text("module: command not found\n")
    assert batch.last_words(name).endswith("module: command not found")


def next_run(logs):
    clear_leftovers(logs)
    return list(logs.glob(".*"))


def test_jobs_that_cannot_be_cancelled_now_are_cancelled_by_a_later_run(tmp_path, commands, capsys):
    (tmp_path / "name").write_text("w-abcdefgh0")
    commands("squeue", "412|NAME|PENDING|")
    commands("scancel", "Unable to contact slurm controller", status=1)
    with recorded(MarkedJobs("slurm", "abcdefgh"), tmp_path / "logs"):
        pass
    assert "may be left, since scancel failed" in capsys.readouterr().err
    commands("scancel", "")
    assert not next_run((tmp_path / "logs").rename(tmp_path / "moved"))
    assert "cancelled 1 job" in capsys.readouterr().err


def test_the_next_run_deletes_the_key_of_a_killed_run_wherever_it_lies(tmp_path):
    killed = (
        "import os, pathlib; from fracpipe.study.cluster.keys import throwaway_key\n"
        "with throwaway_key(pathlib.Path(), logs=pathlib.Path('logs')): os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", killed], cwd=tmp_path, check=True)
    (key,) = tmp_path.glob(".key-*")
    assert not next_run(tmp_path / "logs") and not key.exists()


@pytest.mark.parametrize("facts", [{}, {"jobs": {"system": "slurm", "mark": ""}}, {"key": "name"}])
def test_a_damaged_record_costs_no_job_and_no_file(tmp_path, commands, monkeypatch, facts):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "name").write_text("mine")
    commands("squeue", "3|NAME|RUNNING|")
    commands("scancel", "")
    (tmp_path / ".held-a.json").write_text(json.dumps(facts | {"record": "gone"}))
    assert not next_run(tmp_path)
    assert (tmp_path / "name").exists() and not (tmp_path / "scancel.arguments").exists()


class Queue:
    name = "the queue"

    def __init__(self, room=100, state="PENDING", **verdict):
        self.jobs, self.cancelled, self.room, self.state, self.verdict = {}, [], room, state, verdict

    def submit(self, script):
        if (number := len(self.jobs)) >= self.room:
            raise ClusterError("too many jobs")
        name = f"job{number}"
        self.jobs[name] = ListedJob(str(number), name, self.state, **self.verdict)
        return name

    def listing(self):
        return self.jobs

    def cancel(self, name):
        self.cancelled.append(name)

    def fault(self, name, number):
        return "no such folder"

    def last_words(self, name):
        return None


def simulate(queue, phases, **settings):
    """Each phase is its seconds, the tasks that could run, and the connected jobs with their need."""
    pool, now = JobPool(queue, str, Dask(**settings), cores=4), 0
    for seconds, tasks, needed in phases:
        for _ in range(seconds):
            pool.adjust(tasks, needed, now := now + 1)


def test_jobs_match_the_work_and_only_an_idle_one_is_released():
    busy = {"job0": True, "job1": False}
    simulate(queue := Queue(), [(3000, 9, {}), (3000, 1, busy), (300, 0, {"job0": False})], jobs=20)
    assert (list(queue.jobs), queue.cancelled) == (["job0", "job1", "job2"], ["job1"])


def test_a_limit_on_submissions_leaves_the_accepted_jobs_to_do_the_work():
    simulate(queue := Queue(room=1), [(1000, 99, {}), (5000, 99, {"job0": True})], jobs=20)
    assert (list(queue.jobs), queue.cancelled) == (["job0"], [])


def test_a_wait_beyond_the_limit_ends_with_the_state_of_the_job():
    with pytest.raises(ClusterError, match="within 100 s: job 0 is PENDING"):
        simulate(Queue(), [(102, 1, {})], wait=100)


@pytest.mark.parametrize(
    ("verdict", "message"),
    [("stuck", "is Eqw: no such folder"), ("ended", "ended before a worker connected")],
)
def test_dead_jobs_that_stay_listed_are_not_waited_for(verdict, message):
    with pytest.raises(ClusterError, match=f"3 jobs in a row gave no worker: job 2 {message}"):
        simulate(queue := Queue(state="Eqw", **{verdict: True}), [(100, 1, {})])
    assert queue.cancelled == ["job0", "job1", "job2"]
