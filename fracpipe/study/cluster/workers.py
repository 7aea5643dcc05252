"""Starts and stops Dask's workers: on this machine, as batch jobs, or not at all where they already run."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import dask
from distributed import Nanny
from distributed.system import MEMORY_LIMIT

from fracpipe.study.cluster.client import MEMORY, WorkerSetup, connect
from fracpipe.study.cluster.forking import ONE_THREAD, PRELOAD, start_method
from fracpipe.study.cluster.keys import throwaway_key
from fracpipe.study.cluster.leftovers import recorded
from fracpipe.study.cluster.scheduler import LOOPBACK, NO_DASHBOARD, scheduler
from fracpipe.study.config.model import Dask, Tls

_MOST_SECONDS_TO_START = 180
# The pool gives up first, since it knows the cause.
_SECONDS_OF_GRACE = 300


@contextmanager
def workers(settings: Dask, *, cores: int, logs: Path, memory: float | None = None) -> Iterator[Dask]:
    """Settings with the address of a scheduler, whose workers are released when the block ends.

    `cores` and `memory`, in bytes, size a local cluster.
    """
    if settings.address:
        cluster = _running_cluster(settings)
    elif settings.cluster == "local":
        cluster = _local_cluster(settings, cores, memory or MEMORY_LIMIT, logs)
    else:
        cluster = _batch_cluster(settings, logs)
    with cluster as reachable:
        yield reachable


def memory_shares(count: int, total: float) -> list[float]:
    """The first worker's share is double, so that tasks too large for any share take turns there."""
    return [total / (count + 1) * (2 if index == 0 else 1) for index in range(count)]


@contextmanager
def _running_cluster(settings: Dask) -> Iterator[Dask]:
    with connect(settings) as running:
        running.client.register_plugin(WorkerSetup())
        try:
            yield settings
        finally:
            running.client.unregister_worker_plugin(WorkerSetup.name)


@contextmanager
def _local_cluster(settings: Dask, cores: int, memory: float, logs: Path) -> Iterator[Dask]:
    starting = dask.config.set({"distributed.worker.multiprocessing-method": start_method()})
    with starting, throwaway_key(logs=logs) as key, scheduler(key, {"host": LOOPBACK}) as cluster:
        options = {
            "nthreads": 1,
            "memory_limit": 0,
            "env": ONE_THREAD,
            "preload": [PRELOAD],
            "silence_logs": logging.CRITICAL,
            "host": LOOPBACK,
            "protocol": "tls",
            "security": cluster.security,
            **NO_DASHBOARD,
        }
        # Added afterwards, the workers start while the first graphs are being prepared.
        for index, share in enumerate(memory_shares(cores, memory)):
            cluster.worker_spec[index] = {"cls": Nanny, "options": {"resources": {MEMORY: share}, **options}}
        cluster.scale(cores)
        yield _reachable(cluster.scheduler_address, key, wait=min(settings.wait, _MOST_SECONDS_TO_START))


@contextmanager
def _batch_cluster(settings: Dask, logs: Path) -> Iterator[Dask]:
    # Importing dask-jobqueue writes a jobqueue.yaml into the user's home, which a local study has no use for.
    from fracpipe.study.cluster.batch_system import BatchSystem
    from fracpipe.study.cluster.job_script import JobScripts
    from fracpipe.study.cluster.pool import JobPool, supervised

    scripts, jobs = JobScripts(settings, logs), ExitStack()
    system = BatchSystem(scripts, hold=lambda place: jobs.enter_context(recorded(place, logs)))
    options = scripts.scheduler_options()
    for folder in (scripts.logs, scripts.key_folder):
        folder.mkdir(parents=True, exist_ok=True)
    with throwaway_key(scripts.key_folder, logs=logs) as key, scheduler(key, options) as cluster, jobs:
        address = cluster.scheduler.contact_address or cluster.scheduler_address
        pool = JobPool(
            system, lambda name: scripts.script(address, name=name, key=key), settings, cores=scripts.cores
        )
        with supervised(pool, cluster):
            yield _reachable(cluster.scheduler_address, key, wait=settings.wait + _SECONDS_OF_GRACE)


def _reachable(address: str, key: str, *, wait: float) -> Dask:
    return Dask(address=address, tls=Tls(ca_file=key, cert=key, key=key), wait=wait)
