import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import dask
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from distributed import Client, LocalCluster, Security, wait
from distributed.comm import get_address_host_port

from fracpipe import FracpipeError
from fracpipe.study.cluster.client import MEMORY, Workers, connect
from fracpipe.study.cluster.workers import memory_shares, workers
from fracpipe.study.config.model import Dask
from fracpipe.study.runner.resources import request, useful_threads
from fracpipe.study.storage.receipts import Receipt, write_receipt
from tests.study.harness import (
    SMALL,
    assert_needs_the_key,
    assert_same_numbers,
    command,
    plan_of,
    run,
    run_here,
    running,
    wait_until,
    with_own_rule,
    write_study,
)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def test_a_running_scheduler_with_tls_gives_the_local_numbers_and_gets_each_graph_once(tmp_path):
    write_study(local := tmp_path / "local", **with_own_rule(local))
    run_here(local)
    cert, key = str(tmp_path / "cert.pem"), str(tmp_path / "key.pem")
    openssl = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"]
    subprocess.run([*openssl, "-out", cert, "-keyout", key], check=True, capture_output=True)
    address = f"tls://127.0.0.1:{(port := free_port())}"
    program = [sys.executable, "-m", "dask"]
    flags = ["--tls-ca-file", cert, "--tls-cert", cert, "--tls-key", key, "--protocol", "tls"]
    flags += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    scheduler = {"address": address, "tls": {"ca_file": cert, "cert": cert, "key": key}}
    write_study(remote := tmp_path / "remote", **with_own_rule(remote), dask=scheduler)
    with (
        running(tmp_path, [*program, "scheduler", "--port", str(port), *flags], "scheduler.log"),
        running(tmp_path, [*program, "worker", address, "--nworkers", "2", "--nthreads", "2", *flags]),
        Client(
            address, security=Security(tls_ca_file=cert, tls_client_cert=cert, tls_client_key=key)
        ) as client,
    ):
        client.wait_for_workers(2, timeout=100)
        run(remote, "tables")
        logs = client.run(
            lambda dask_worker: [list(entry["keys"]) for entry in dask_worker.transfer_incoming_log]
        )
        assert client.scheduler_info()["n_workers"] == 2
    assert_same_numbers(remote, local)
    for transfers in logs.values():
        graphs = [key for keys in transfers for key in keys if key.startswith("load_problem")]
        assert len(graphs) == len(set(graphs))


@pytest.mark.parametrize(
    ("start", "number", "status"),
    [([], signal.SIGTERM, 1), ([], signal.SIGHUP, 1), (["nohup"], signal.SIGHUP, 0)],
)
def test_a_signal_to_the_run_alone_ends_its_workers_too_unless_nohup_holds_it_off(
    tmp_path, monkeypatch, start, number, status
):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    # A run that is to be stopped has far more tasks than it can finish meanwhile.
    times = list(range(1, 1000 if status else 30))
    write_study(tmp_path, graphs=SMALL["graphs"][:1], times=times)
    with running(tmp_path, [*start, *command("tables")]) as process:
        wait_until(lambda: list(tmp_path.glob("results/iterates/a/alpha*.h5")))
        family, (key,) = process.children(recursive=True), tmp_path.glob(".key-*")
        process.send_signal(number)
        assert process.wait(200) == status
        assert not psutil.wait_procs(family, timeout=30)[1]
    assert not key.exists() and "Traceback" not in (tmp_path / "running.log").read_text()
    assert (len(list(tmp_path.glob("results/iterates/a/alpha*.h5"))) == 2 * len(times)) == (status == 0)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=4, processes=False, resources={MEMORY: 10e9}, **options
        ) as one,
        Client(one) as client,
    ):
        yield client


def occupy(_):
    began = time.monotonic()
    time.sleep(0.05)
    return began, time.monotonic()


@pytest.mark.parametrize("needed", [6e9, 1e12])
def test_tasks_that_do_not_fit_together_take_turns_on_a_worker(client, needed):
    spans = client.gather(client.map(occupy, range(4), resources=Workers(client, 100).admission(needed)))
    assert (np.diff(np.ravel(sorted(spans))) >= 0).all()


def test_a_job_gives_up_on_a_cluster_with_no_worker(client):
    client.cluster.scale(0)
    with pytest.raises(FracpipeError, match="no Dask worker came"):
        Workers(client, 0.1).call(abs, 1, resources={"none": 1})


def test_local_workers_share_the_memory_and_only_one_takes_the_largest_tasks():
    assert memory_shares(3, 8) == [4, 2, 2]
    assert memory_shares(1, 8) == [8]


def test_a_local_cluster_needs_its_key_and_fails_only_the_task_that_kills_workers(tmp_path):
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        workers(Dask(), cores=1, logs=tmp_path) as settings,
        connect(settings) as local,
    ):
        client = local.client
        before = local.call(os.getpid)
        ((address, worker),) = client.scheduler_info()["workers"].items()
        for listener in (settings.address, address, worker["nanny"]):
            assert_needs_the_key(get_address_host_port(listener), Path(settings.tls.key))
        guilty = client.submit(time.sleep, 1000, priority=1)
        innocent = client.submit(os.getpid, pure=False)
        wait_until(
            lambda: (
                client.run_on_scheduler(
                    lambda dask_scheduler: [
                        (len(worker.processing), len(worker.executing))
                        for worker in dask_scheduler.workers.values()
                    ]
                )
                == [(2, 1)]
            )
        )
        os.kill(before, signal.SIGKILL)
        found = dict(local.completed([guilty, innocent]))
    assert "every worker that tried the task died" in str(found[guilty])
    assert isinstance(found[innocent], int) and found[innocent] != before
    assert not Path(settings.tls.key).exists()


def test_a_job_gives_up_on_a_result_that_was_lost_with_the_last_worker(client):
    future = client.submit(abs, -1)
    wait(future)
    client.cluster.scale(0)
    wait_until(lambda: not client.nthreads())
    with pytest.raises(FracpipeError, match="no Dask worker came"):
        Workers(client, 0.1).result(future)


def test_a_batch_system_that_is_not_installed_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with (
        pytest.raises(FracpipeError, match="no `qsub`"),
        workers(Dask(cluster="pbs"), cores=1, logs=tmp_path),
    ):
        pass


@pytest.mark.parametrize("rule", ["component", "spectrum", "solve"])
def test_a_job_asks_for_more_on_a_larger_graph_and_on_a_retry(tmp_path, rule):
    plan = plan_of(write_study(tmp_path), results=str(tmp_path))
    small, large = (plan.jobs[f"{rule}/{name}"] for name in "ab")
    for job, n in ((small, 100), (large, 10**6)):
        write_receipt(job.folder, "read", Receipt(facts={"n": n, "nnz": 8 * n}))
    least, more = (request(job, plan.study) for job in (small, large))
    again = request(large, plan.study, attempt=2)
    assert least.mem_mb < more.mem_mb < again.mem_mb
    assert least.runtime < more.runtime < again.runtime
    assert (useful_threads(small, plan.study), useful_threads(large, plan.study)) == (1, 4)


def test_a_task_declares_its_memory_by_its_graph_however_well_the_file_is_packed(tmp_path, monkeypatch):
    matrix = sp.csr_array(np.ones((300, 300)) - np.eye(300))
    declared = []
    monkeypatch.setattr(Workers, "admission", lambda _, needed: declared.append(needed))
    for name, compressed in (("loose", False), ("packed", True)):
        sp.save_npz(tmp_path / f"{name}.npz", matrix, compressed=compressed)
        graphs = [{"name": name, "path": f"{name}.npz"}]
        run_here(write_study(tmp_path, graphs=graphs, compare=False, compute=["limit"]))
    assert 50 * (tmp_path / "packed.npz").stat().st_size < (tmp_path / "loose.npz").stat().st_size
    assert declared[:2] == declared[2:] and min(declared) > 100 * matrix.nnz
