"""Small studies, in this process or as whole commands."""

import atexit
import csv
import os
import re
import signal
import socket
import ssl
import subprocess
import sys
import time
from collections import Counter
from contextlib import ExitStack, chdir, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import psutil
import yaml
from distributed import Client, LocalCluster

from fracpipe.study.cluster.client import Workers
from fracpipe.study.cluster.keys import throwaway_key
from fracpipe.study.runner.jobs import run_job
from fracpipe.study.runner.ownership import take_ownership
from fracpipe.study.runner.planning import Plan, study_in

SMALL = {
    "graphs": [{"name": name, "path": f"{name}.csv", "directed": True} for name in "ab"],
    "alphas": [0.5],
    "times": [1, 2.5],
    "methods": ["si-time", "eds-cauchy"],
    "desingularizations": ["corrected", "implicit"],
    "max_steps": 40,
}
# Under nohup or in the background, the runs would inherit that these are ignored. A handler is not inherited.
for number in (signal.SIGINT, signal.SIGHUP):
    if signal.getsignal(number) is signal.SIG_IGN:
        signal.signal(number, lambda *_: None)


def adjacency(seed, size=30):
    """A weighted one-way ring with random chords."""
    generator = np.random.default_rng(seed)
    edges = np.roll(np.eye(size), 1, axis=1) + (generator.random((size, size)) < 4 / size)
    np.fill_diagonal(edges, 0)
    return (edges > 0) * generator.integers(1, 5, edges.shape)


def write_graph(path, seed, size=30):
    matrix = adjacency(seed, size)
    lines = [f"n{i},n{j},{matrix[i, j]}\n" for i, j in zip(*matrix.nonzero(), strict=True)]
    path.write_text("source,target,weight\n" + "".join(lines))


def write_study(folder, **changes):
    """SMALL with some settings changed, and its two graph files."""
    folder.mkdir(exist_ok=True)
    for seed, name in enumerate(["a.csv", "b.csv"]):
        if not (folder / name).exists():
            write_graph(folder / name, seed)
    (folder / "study.yaml").write_text(yaml.safe_dump(SMALL | changes))
    return folder


def with_own_rule(folder):
    """The settings that add a method whose rule is in a file of the study."""
    folder.mkdir(exist_ok=True)
    (folder / "mine.py").write_text(
        "def rule(context):\n    return [-context.lambda_2, -context.lambda_n] * 50\n"
    )
    return {"methods": [*SMALL["methods"], {"name": "mine", "rule": "mine.py:rule"}]}


@cache
def workers_here():
    """One worker in this process, which costs no imports, and sees what a test patches."""
    held = ExitStack()
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    cluster = held.enter_context(LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options))
    atexit.register(held.close)
    return Workers(held.enter_context(Client(cluster, set_as_default=False)), patience=100)


def plan_of(folder, **overrides):
    with chdir(folder):
        return Plan.of(study_in([Path("study.yaml")], overrides)[0])


def due_jobs(plan, until):
    rules = [job.rule for job in plan.jobs.values()]
    wanted = list(plan.jobs.values())[: len(rules) - rules[::-1].index(until)]
    return [job for job in wanted if job.name in plan.due or job.rule in plan.forced]


def run_here(folder, until="tables", *, forced=(), **overrides):
    """Runs the study's jobs in this process, without Snakemake, up to the last of the rule `until`."""
    plan = plan_of(folder, **overrides)
    plan.forced = set(forced)
    with chdir(folder):
        take_ownership(plan.study, Path("study.yaml"))
        for job in due_jobs(plan, until):
            run_job(plan, job, nullcontext(workers_here()), Path(os.devnull))
    return folder


def planned_jobs(folder, until="report"):
    """How many jobs of each rule the next command would run."""
    return dict(Counter(job.rule for job in due_jobs(plan_of(folder), until)))


def snakemake(folder, *arguments):
    words = [sys.executable, "-m", "snakemake", "--cores", "2", *map(str, arguments)]
    return subprocess.run(words, cwd=folder, capture_output=True, text=True, timeout=200)


def command(*arguments):
    return [sys.executable, "-m", "fracpipe", "run", "study.yaml", *arguments, "--cores", "2"]


def run(folder, *arguments, status=0, **options):
    """Runs the study to its end, and gives what it printed."""
    merged = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run(command(*arguments), cwd=folder, timeout=200, **merged, **options)
    assert done.returncode == status, done.stdout
    return done.stdout


@contextmanager
def running(folder, arguments, log="running.log"):
    """A process in a group of its own, which is gone when the block ends."""
    with (folder / log).open("w") as output:
        process = psutil.Popen(arguments, cwd=folder, stdout=output, stderr=output, start_new_session=True)
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def workers_of(process):
    """Its local Dask workers, which alone listen on a port besides Snakemake. Any may end meanwhile."""
    found = []
    for child in process.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            listens = any(one.status == psutil.CONN_LISTEN for one in child.net_connections())
            found += [child] * (listens and child.ppid() != process.pid)
    return found


def freeze(process):
    """Stops its whole group, and waits for that, since a signal takes its time."""

    def is_frozen():
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            # A parent within vfork sleeps on until its stopped child goes on.
            still = (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE, psutil.STATUS_DISK_SLEEP)
            return all(member.status() in still for member in family)

    os.killpg(process.pid, signal.SIGSTOP)
    wait_until(is_frozen)


def wait_until(condition, seconds=200):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def listed_jobs(folder, *arguments):
    """As `planned_jobs`, by Snakemake's own dry run."""
    counts = dict(re.findall(r"^(\w+) +(\d+)$", run(folder, *arguments, "--dry-run"), re.MULTILINE))
    counts = {rule: int(count) for rule, count in counts.items() if rule not in ("total", "all", "report")}
    return {rule.replace("draw", "report"): count for rule, count in counts.items()}


def rows(folder, table="summary.csv"):
    with (folder / "results" / table).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    """Of every result and receipt."""
    files = (path for path in (folder / "results").rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files if ".logs" not in path.parts}


def written(folder, pattern="iterates/*/alpha*.h5"):
    """When each of these results was written."""
    return {path: path.stat().st_mtime_ns for path in (folder / "results").glob(pattern)}


def solutions(folder):
    """The last iterate of every run, read with plain h5py."""
    found = {}
    for row in rows(folder):
        assert row["status"] != "failed", row["reason"]
        with h5py.File(folder / "results" / row["file"]) as file:
            found[row["file"], row["group"]] = file[row["group"]]["u"][()]
    return found


def assert_same_numbers(folder, other):
    found, expected = solutions(folder), solutions(other)
    assert found.keys() == expected.keys()
    for key, u in expected.items():
        np.testing.assert_allclose(found[key], u, rtol=0, atol=1e-13, err_msg=str(key))


def exact(matrix, u0, alpha, t):
    values, vectors = np.linalg.eig((np.diag(matrix.sum(axis=1)) - matrix).T.astype(complex))
    values[np.argmin(abs(values))] = 0
    return (vectors @ (np.exp(-t * values**alpha) * np.linalg.solve(vectors, u0))).real


def assert_exact(folder):
    """Every run of a study of the graph `a` has converged to the dense solution."""
    table = rows(folder)
    assert {row["status"] for row in table} == {"converged"}
    for row in table:
        with h5py.File(folder / "results" / row["file"]) as file:
            order = [int(label[1:]) for label in file["nodes"].asstr()]
            matrix = adjacency(seed=0)[np.ix_(order, order)]
            expected = exact(matrix, file["u0"][()], float(row["alpha"]), float(row["t"]))
            assert np.linalg.norm(file[row["group"]]["u"][()] - expected) < 2e-10 * np.linalg.norm(expected)


def assert_needs_the_key(address, key):
    """Dask greets whoever connects. Here it does so only over TLS, and to the holder of its key."""

    def greeting(*, tls, certificate=None):
        context = ssl.create_default_context(cafile=key)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if certificate:
            context.load_cert_chain(certificate)
        with suppress(OSError), socket.create_connection(address, timeout=30 if tls else 0.5) as plain:
            return (context.wrap_socket(plain) if tls else plain).recv(1)

    assert key.stat().st_mode & 0o777 == 0o600
    assert greeting(tls=True, certificate=key)
    with throwaway_key() as other:
        assert not any([greeting(tls=False), greeting(tls=True), greeting(tls=True, certificate=other)])
