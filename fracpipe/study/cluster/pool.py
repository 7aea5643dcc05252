"""Keeps as many batch jobs of workers as there is work for.

Dask's adaptive scaling counts workers but cancels whole jobs, also those that are still in the queue or
partly busy. Here a job is the unit, and one in the queue is cancelled only when the run ends.
"""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from distributed import Scheduler, SpecCluster
from distributed.scheduler import WorkerState

from fracpipe.study.cluster.batch_system import BatchSystem
from fracpipe.study.cluster.client import NEWS
from fracpipe.study.cluster.listings import ListedJob
from fracpipe.study.config.model import Dask
from fracpipe.study.failures import ClusterError
from fracpipe.study.progress import say

_SECONDS_BETWEEN_LISTINGS = 10
_SECONDS_TO_RESTART_A_WORKER = 60
_IDLE_SECONDS = 60
# Giving up the last job may cost another wait in the queue.
_IDLE_SECONDS_OF_THE_LAST_JOB = 600
_MOST_FAILURES = 3
_SECONDS_AFTER_A_FAILURE = 5


@dataclass
class BatchJob:
    needed: float
    """When it last had a task, or a result that no other job had."""
    listed: ListedJob | None = None
    """What the batch system last said of it."""
    connected: float | None = None
    """When it last had a worker."""


class JobPool:
    def __init__(
        self, system: BatchSystem, script: Callable[[str], str], settings: Dask, *, cores: int
    ) -> None:
        """`script` writes the job of a given name, which has `cores` threads."""
        self._system, self._script, self._settings, self._cores = system, script, settings, cores
        self._jobs: dict[str, BatchJob] = {}
        self._failures: list[str] = []
        self._next_listing = self._next_submission = 0.0
        self._waiting_since: float | None = None

    def adjust(self, tasks: int, needed: dict[str, bool], now: float) -> str:
        """One round, which returns what the run waits for. `needed` has the jobs that have workers."""
        for name in needed.keys() & self._jobs.keys():
            job = self._jobs[name]
            if job.connected is None:
                self._failures.clear()
            if needed[name] or job.connected is None:
                job.needed = now
            job.connected = now
        absent = {name: job for name, job in self._jobs.items() if name not in needed}
        if absent and now >= self._next_listing:
            self._drop_lost(absent, now)
        self._release_idle(needed, now)
        wanted = min(self._settings.jobs, math.ceil(tasks / self._cores))
        # After repeated failures, only workers that did connect show that another try may succeed.
        hopeful = len(self._failures) < _MOST_FAILURES or bool(needed)
        if hopeful and len(self._jobs) < wanted and now >= self._next_submission:
            self._submit(now)
        if needed or not tasks:
            self._waiting_since = None
            return "Waiting for a Dask worker"
        return self._explain_wait(now, hopeful=hopeful)

    def _explain_wait(self, now: float, *, hopeful: bool) -> str:
        self._waiting_since = self._waiting_since or now
        if not hopeful and not self._jobs:
            raise ClusterError(f"{len(self._failures)} jobs in a row gave no worker: {self._failures[-1]}")
        states = [
            f"job {job.listed.number} is {job.listed.state}"
            if job.listed
            else f"job {name} is not yet listed"
            for name, job in self._jobs.items()
        ]
        news = states[-1] if states else "a job is about to be submitted"
        if now - self._waiting_since > self._settings.wait:
            raise ClusterError(
                f"no Dask worker came within {self._settings.wait:g} s: {news}; raise dask.wait"
            )
        return f"Waiting for {self._system.name}: {news}"

    def _submit(self, now: float) -> None:
        try:
            self._jobs[self._system.submit(self._script)] = BatchJob(needed=now)
        except ClusterError as refusal:
            self._note_failure(str(refusal), now)
        # So that a job which is cancelled early on has been seen in the queue.
        self._next_listing = now

    def _drop_lost(self, absent: dict[str, BatchJob], now: float) -> None:
        self._next_listing = now + _SECONDS_BETWEEN_LISTINGS
        listing = self._system.listing()
        for name, job in absent.items():
            listed = (listing or {}).get(name)
            job.listed = listed or job.listed
            if listed:
                dead = listed.ended or listed.stuck
            else:
                # A job that was never listed and has no log may be waiting where the listing does not reach.
                dead = listing is not None and bool(job.listed or self._system.last_words(name))
            label = f"job {job.listed.number if job.listed else name}"
            if job.connected is None and listed and listed.stuck:
                fault = self._system.fault(name, listed.number) or "it will never start"
                self._note_failure(f"{label} is {listed.state}: {fault}", now)
            elif job.connected is None and dead:
                log = self._system.last_words(name) or "it left no log"
                self._note_failure(f"{label} ended before a worker connected; {log}", now)
            elif job.connected is not None and (dead or now - job.connected > _SECONDS_TO_RESTART_A_WORKER):
                say(f"notice: {label} has ended or lost its node; another takes over what is left")
            else:
                continue
            self._drop(name)

    def _release_idle(self, needed: dict[str, bool], now: float) -> None:
        for name in needed.keys() & self._jobs.keys():
            others = (needed.keys() & self._jobs.keys()) - {name}
            if now - self._jobs[name].needed > (_IDLE_SECONDS if others else _IDLE_SECONDS_OF_THE_LAST_JOB):
                self._drop(name)

    def _drop(self, name: str) -> None:
        del self._jobs[name]
        self._system.cancel(name)

    def _note_failure(self, cause: str, now: float) -> None:
        if not self._failures:
            say(f"notice: {cause}; trying again")
        self._failures.append(cause)
        self._next_submission = now + _SECONDS_AFTER_A_FAILURE * min(len(self._failures), 8) ** 2


@contextmanager
def supervised(pool: JobPool, cluster: SpecCluster) -> Iterator[None]:
    """Adjusts the pool in a thread. Clients learn of its waiting or failure from the scheduler's metadata."""
    stop = threading.Event()

    def tell(**news: str) -> None:
        cluster.scheduler.loop.add_callback(cluster.scheduler.set_metadata, [NEWS], news)

    def supervise() -> None:
        try:
            while not stop.wait(0.5):
                tasks, needed = cluster.sync(_demand, cluster.scheduler)
                tell(waiting=pool.adjust(tasks, needed, time.monotonic()))
        # Whatever ends this thread must reach the clients, or they would wait for nothing.
        except Exception as error:
            tell(failure=str(error))

    # Python would wait for any other kind of thread before the run could clear up.
    thread = threading.Thread(target=supervise, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


async def _demand(scheduler: Scheduler) -> tuple[int, dict[str, bool]]:
    """How many tasks could run, and whether each job that has workers is needed."""
    jobs: dict[str, set[WorkerState]] = {}
    for worker in scheduler.workers.values():
        jobs.setdefault(str(worker.name).partition("-")[0], set()).add(worker)
    assigned = sum(len(worker.processing) for worker in scheduler.workers.values())
    tasks = assigned + len(scheduler.queued) + len(scheduler.unrunnable)
    return tasks, {name: _are_needed(workers) for name, workers in jobs.items()}


def _are_needed(workers: set[WorkerState]) -> bool:
    """Whether they have a task, or the only copies of a result."""
    holders = (task.who_has or set() for worker in workers for task in worker.has_what)
    return any(worker.processing for worker in workers) or any(map(workers.issuperset, holders))
