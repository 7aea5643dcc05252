"""A job's side of Dask: connecting, admitting tasks by their memory, and waiting for them."""

import asyncio
import queue
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from distributed import Client, Future, KilledWorker, Security, Worker, WorkerPlugin
from threadpoolctl import threadpool_limits

from fracpipe.errors import FracpipeError
from fracpipe.study.cluster.isolation import close_keepers
from fracpipe.study.config.model import Dask
from fracpipe.study.failures import ClusterError
from fracpipe.study.progress import Progress
from fracpipe.study.storage.fencing import Fenced, check_claim

MEMORY = "fracpipe-memory"
NEWS = "fracpipe-news"
"""The scheduler's metadata that says what its batch jobs are `waiting` for, or their `failure`."""

_NEGLIGIBLE = 0.25
# A worker's imports alone take several times as much.
_NEGLIGIBLE_BYTES = 2**24
_LOST = "the connection to the Dask scheduler was lost"
_SECONDS_BETWEEN_HEADCOUNTS = 2
# A run that is stopped ends within about this time.
_SECONDS_BETWEEN_CHECKS = 0.2


class WorkerSetup(WorkerPlugin):
    """Gives workers that someone else started what ours are started with, for the length of a study."""

    name = "fracpipe"

    async def setup(self, worker: Worker) -> None:
        # The limit reaches only the BLAS libraries that are already loaded.
        import scipy.linalg  # noqa: F401

        self.limits = threadpool_limits(1)
        if limit := worker.memory_manager.memory_limit:
            await worker.set_resources(**{MEMORY: limit})

    def teardown(self, worker: Worker) -> None:
        self.limits.restore_original_limits()
        close_keepers()


@dataclass(frozen=True)
class Workers:
    """Takes a stage's tasks. It gives up once it has had no worker for `patience` seconds."""

    client: Client
    patience: float

    def submit(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Future:
        """As `Client.submit`. The task stores nothing once its run has lost the results folder."""
        return self.client.submit(Fenced(function), *arguments, pure=False, **options)

    def map(self, function: Callable[..., Any], items: Iterable[Any], **options: Any) -> list[Future]:
        return self.client.map(Fenced(function), list(items), pure=False, **options)

    def call(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        return self.result(self.submit(function, *arguments, **options))

    def result(self, future: Future) -> Any:
        [(_, result)] = _results(self.client, [future], self.patience)
        if isinstance(result, BaseException):
            raise result
        return result

    def completed(self, futures: Iterable[Future]) -> Iterator[tuple[Future, Any]]:
        """Each future as it ends, with its result or the exception that its task raised.

        It is then released, since Dask would run a finished task again if the worker with its result died.
        """
        for future, result in _results(self.client, list(futures), self.patience):
            future.release()
            yield future, result

    def admission(self, needed: float) -> dict[str, float] | None:
        """The resources of a task that needs so many bytes. One that fits nowhere gets the largest worker."""
        if needed < _NEGLIGIBLE_BYTES:
            return None
        while not (workers := self.client.scheduler_info(n_workers=-1)["workers"].values()):
            # Only a task brings batch workers.
            self.call(int)
        memories = [(worker["resources"].get(MEMORY, 0), worker["nthreads"]) for worker in workers]
        largest = max(memory for memory, _ in memories)
        # Dask balances tasks better when they ask for nothing.
        if not largest or all(needed <= _NEGLIGIBLE * memory / threads for memory, threads in memories):
            return None
        return {MEMORY: min(needed, largest)}


@contextmanager
def connect(settings: Dask) -> Iterator[Workers]:
    try:
        client = Client(settings.address, security=_security(settings), set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise ClusterError(f"cannot reach the Dask scheduler at {settings.address}: {error}") from None
    with client:
        yield Workers(client, settings.wait)


def _results(client: Client, futures: list[Future], patience: float) -> Iterator[tuple[Future, Any]]:
    arrived: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()

    # In the client's own thread, because gathering waits without end for a result whose worker has died.
    async def fetch(future: Future) -> None:
        try:
            result = await client.gather(future, asynchronous=True)
        except KilledWorker:
            result = FracpipeError(
                "every worker that tried the task died: it needs more memory, or in a batch job more walltime"
            )
        except (Exception, asyncio.CancelledError) as error:
            result = error if future.status == "error" else _LOST
        arrived.put((future, result))

    for future in futures:
        client.loop.add_callback(fetch, future)  # type: ignore[union-attr]
    watch, remaining = _WorkerWatch(client, patience), len(futures)
    while remaining:
        check_claim()
        watch.check()
        with suppress(queue.Empty):
            future, result = arrived.get(timeout=_SECONDS_BETWEEN_CHECKS)
            if result is _LOST:
                raise ClusterError(_LOST)
            remaining -= 1
            yield future, result


class _WorkerWatch:
    """Says why the cluster has no worker, and gives up once it has had none for too long."""

    def __init__(self, client: Client, patience: float) -> None:
        self._client, self._patience, self._progress = client, patience, Progress()
        self._counted = self._last_worker = time.monotonic()

    def check(self) -> None:
        now = time.monotonic()
        if now - self._counted < _SECONDS_BETWEEN_HEADCOUNTS:
            return
        self._counted = now
        try:
            if self._client.nthreads():
                self._last_worker = now
                return
            news = self._client.get_metadata(NEWS, {})
        except (OSError, AttributeError):
            # A client that has closed has no scheduler to ask.
            raise ClusterError(_LOST) from None
        if "failure" in news:
            raise ClusterError(news["failure"])
        if now - self._last_worker > self._patience:
            raise ClusterError(
                f"no Dask worker came within {self._patience:g} s; see the workers' logs, or raise dask.wait"
            )
        self._progress.update(news.get("waiting", "Waiting for a Dask worker"))


def _security(settings: Dask) -> Security | None:
    if (tls := settings.tls) is None:
        return None
    return Security(
        tls_ca_file=tls.ca_file, tls_client_cert=tls.cert, tls_client_key=tls.key, require_encryption=True
    )
