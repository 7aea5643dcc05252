"""Whose Dask workers a job uses: those that all the run's jobs share, or as a batch job its own.

Dask is imported late, since a run with nothing to do has no use for it.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracpipe.study.cluster.forking import start_method
from fracpipe.study.config.model import Dask, Study
from fracpipe.study.storage.layout import Layout

if TYPE_CHECKING:
    from fracpipe.study.cluster.client import Workers

_SCHEDULER_VARIABLE = "FRACPIPE_SCHEDULER"
_WITHOUT_WORKERS = ("fetch", "tables", "archive")
_SINGLE_TASKS = ("component", "spectrum")


class WorkerSource:
    def __init__(self, workflow: Any, study: Study) -> None:
        self._workflow = workflow
        self._study = study
        self._logs = Layout(Path(study.results)).logs
        self._shared: Workers | None = None

    def is_shared_by(self, rule: str) -> bool:
        if rule in _WITHOUT_WORKERS:
            return False
        if self._study.dask.is_remote:
            # Figures follow the matplotlibrc of this folder, and are not worth a wait in a queue.
            return rule != "report"
        return self._workflow.local_exec and not self._workflow.remote_exec

    @property
    def are_started(self) -> bool:
        return self._shared is not None

    def share(self, held: ExitStack) -> None:
        """Starts the shared workers, for as long as `held` lasts."""
        if not self._study.dask.is_remote:
            # The workers' imports then go on beside ours.
            start_method()
        from fracpipe.study.cluster.client import connect
        from fracpipe.study.cluster.workers import workers

        study = self._study
        cores = 1 if study.dask.is_remote else self._workflow.cores
        if not study.compute:
            cores = min(cores, len(study.methods) * sum(len(study.cases_of(graph)) for graph in study.graphs))
        settings = held.enter_context(workers(study.dask, cores=cores, logs=self._logs / "workers"))
        self._shared = held.enter_context(connect(settings))
        # Without --force-use-threads, each job is a child process.
        os.environ[_SCHEDULER_VARIABLE] = settings.model_dump_json()

    @contextmanager
    def workers_for(self, rule: str, threads: int, resources: Any) -> Iterator["Workers | None"]:
        """None, if the job is to do its tasks itself."""
        from fracpipe.study.cluster.client import connect
        from fracpipe.study.cluster.workers import workers

        scheduler = self._workflow.subprocess_exec and os.environ.get(_SCHEDULER_VARIABLE)
        if self.is_shared_by(rule) and self._shared:
            yield self._shared
        elif self.is_shared_by(rule) and scheduler:
            with connect(Dask.model_validate_json(scheduler)) as shared:
                yield shared
        elif rule in (*_WITHOUT_WORKERS, *_SINGLE_TASKS) or (rule == "report" and threads == 1):
            yield None
        else:
            cluster = workers(Dask(), cores=threads, memory=resources.mem_mb * 1e6, logs=self._logs)
            with cluster as settings, connect(settings) as own:
                yield own
