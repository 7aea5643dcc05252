"""The Dask scheduler that a study starts in its own process, and what all its workers are started with."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import dask
from distributed import Scheduler, SpecCluster

from fracpipe.study.cluster.keys import security_for_all_roles
from fracpipe.study.failures import ClusterError

LOOPBACK = "127.0.0.1"
# Without these, Dask serves HTTP on every interface.
NO_DASHBOARD = {"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"}

_TUNING = {
    # The memory manager drops idle copies, and a graph would be sent to the same worker again.
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing-interval": "200ms",
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    # Dask's default makes every large array fault its pages in anew.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
}
# Dask's HTTP servers cannot be turned off, and ask for no key.
_NO_PAGES: dict[str, Any] = {f"distributed.{role}.http.routes": [] for role in ("scheduler", "worker")}
_BLAME_WITHOUT_A_WITNESS = 0.25
_SECONDS_TO_CLOSE = 3


class StudyScheduler(Scheduler):
    """Blames a worker's death on the task that it was running.

    Dask blames every task that waited there too, so that all would fail once four jobs had reached their
    walltime. Where no heartbeat saw a task run, each takes a part, since one may crash between heartbeats.
    """

    async def remove_worker(self, address: str, *, expected: bool = False, **options: Any) -> Any:
        if not expected and (worker := self.workers.get(self.coerce_address(address))):
            running = worker.processing & worker.executing.keys()
            for task in worker.processing - running:
                task.suspicious -= 1 if running else 1 - _BLAME_WITHOUT_A_WITNESS  # type: ignore[assignment]
        return await super().remove_worker(address, expected=expected, **options)


@contextmanager
def scheduler(key: str, options: dict[str, Any]) -> Iterator[SpecCluster]:
    """A cluster with no workers yet, which admits only those who hold `key`."""
    security = security_for_all_roles(key)
    has_dashboard = bool(options.get("dashboard_address"))
    options = {"port": 0, **options, **({} if has_dashboard else NO_DASHBOARD)}
    specification = {"cls": StudyScheduler, "options": options | {"protocol": "tls", "security": security}}
    with dask.config.set(_TUNING if has_dashboard else _TUNING | _NO_PAGES):
        try:
            cluster = SpecCluster(scheduler=specification, security=security, silence_logs=logging.CRITICAL)
        except RuntimeError as error:
            raise ClusterError(f"cannot start the Dask scheduler: {error.__cause__ or error}") from None
        try:
            yield cluster
        finally:
            # Dask would wait without end for a worker that a signal has ended while it started.
            with suppress(TimeoutError):
                cluster.close(timeout=_SECONDS_TO_CLOSE)
