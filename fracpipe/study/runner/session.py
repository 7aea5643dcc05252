"""One Snakemake command's life: checks before any work, the shared cluster, and the verdict at the end."""

import os
import shlex
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from snakemake.exceptions import WorkflowError
from snakemake.settings.types import DeploymentMethod

from fracpipe.errors import FracpipeError
from fracpipe.study.cluster.leftovers import leaving_nothing
from fracpipe.study.config.globs import expand_globs
from fracpipe.study.config.loading import check_files, load_study
from fracpipe.study.launch import DISPLAY_VARIABLE, default_config, refuse_windows
from fracpipe.study.progress import say
from fracpipe.study.runner import display, recovery
from fracpipe.study.runner.lock import locked
from fracpipe.study.runner.signals import interruptible
from fracpipe.study.runner.summary import sum_up_run
from fracpipe.study.storage.layout import TASK_STAGES, Layout

_FAILED, _BAD_INPUT = 1, 2


class Session:
    """Made by the Snakefile from Snakemake's `workflow` object.

    It wraps that object's own methods. The `onstart` and `onsuccess` hooks would be skipped in a module,
    and replaced by those of a Snakefile that includes ours.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._began = workflow, time.monotonic()
        self._has_display = _wants_display(workflow.output_settings)
        if self._has_display:
            display.silence_greeting()
        _allow_spaces_in_python_path()
        with _refusing():
            refuse_windows()
            _check_deployment(workflow)
            files, overrides = _configuration(workflow)
            self.study = expand_globs(load_study(*files, overrides=overrides))
            self.layout = Layout(Path(self.study.results))
            self._folders = [self.layout.graph(graph.name) for graph in self.study.graphs]
            if workflow.is_main_process:
                check_files(self.study, read_from=files)
                workflow._build_dag = partial(self._build_dag, workflow._build_dag)
                workflow.execute = partial(self._execute, workflow.execute)
        # Jobs get these through `config` and not `params`, as a change in them should rerun nothing.
        self._job_config = workflow.config
        if workflow.modifier.is_main_snakefile():
            self._job_config.clear()
        # A default must stay unset, or it would override jobqueue.yaml.
        self._job_config["dask"] = self.study.dask.model_dump(exclude_unset=True)
        self._job_config["download"] = self.study.download.model_dump()

    @property
    def shares_workers(self) -> bool:
        """Whether all graphs use one cluster. If not, each is a batch job with workers of its own."""
        here = self._workflow.is_main_process and self._workflow.local_exec
        return here or self.study.dask.is_remote

    def _build_dag(self, build: Callable[[], None]) -> None:
        # Unlike --forcerun, this adds no target: a stage runs again only if the command needs it.
        if self.layout.receipt("tables").parent.exists():
            self._workflow.dag.forcefiles.update(map(str, recovery.unsound_receipts(self.study, self.layout)))
        build()

    def _execute(self, execute: Callable[..., Any], **options: Any) -> Any:
        workflow = self._workflow
        if options["executor_plugin"].common_settings.dryrun_exec:
            return execute(**options)
        with _refusing(), interruptible(), ExitStack() as held:
            held.enter_context(locked(self.layout))
            if self._has_display:
                held.enter_context(display.displayed(self.layout.logs / "run.log"))
            waits = not workflow.remote_execution_settings.immediate_submit
            held.enter_context(
                leaving_nothing(self.layout.logs, options["executor_settings"], waits_for_jobs=waits)
            )
            recovery.clear_stale_locks(self.layout)
            recovery.clear_partial_files(self.layout, self._folders)
            workflow._onstart = partial(self._start, held, workflow._onstart)
            workflow._onsuccess = partial(self._finish, workflow._onsuccess)
            try:
                return execute(**options)
            except WorkflowError as error:
                if not self._has_display or "did not complete" not in str(error):
                    raise
                say("done: The run stopped early. What it finished is kept, and the same command goes on.")
                sys.exit(_FAILED)

    def _start(self, held: ExitStack, users_hook: Callable[[Any], None], log: Any) -> None:
        users_hook(log)
        dag = self._workflow.dag
        solving = [
            job for job in dag.needrun_jobs() if job.rule.name in TASK_STAGES and not self._workflow.touch
        ]
        for job in (job for job in solving if job.rule in dag.forcerules):
            name = job.wildcards_dict.get("graph")
            recovery.forget_tasks(
                [folder for folder in self._folders if name in (None, folder.name)], job.rule.name
            )
        if solving and self.shares_workers:
            from fracpipe.study.cluster.workers import workers

            study = self.study
            tasks = len(study.methods) * sum(len(study.cases_of(graph)) for graph in study.graphs)
            tasks = self._workflow.cores if study.compute else tasks
            cores = 1 if study.dask.is_remote else min(self._workflow.cores, tasks)
            cluster = workers(
                study.dask, cores=cores, logs=self.layout.logs / "workers", on_failure=self._give_up
            )
            self._job_config["dask"] = held.enter_context(cluster).model_dump()

    def _give_up(self) -> None:
        """With no workers to be had, --keep-going would only fail on each graph in turn."""
        self._workflow.scheduler.keepgoing = False

    def _finish(self, users_hook: Callable[[Any], None], log: Any) -> None:
        asked_for = {str(path) for job in self._workflow.dag.jobs for path in job.output}
        if not sum_up_run(self.study, self.layout, asked_for, seconds=time.monotonic() - self._began):
            self._workflow._onerror(log)
            sys.exit(_FAILED)
        users_hook(log)


def _configuration(workflow: Any) -> tuple[list[Path], dict[str, Any]]:
    """The study's files, and the settings that override them."""
    if workflow.modifier.skip_configfile:
        return [], workflow.config
    # The files are read again, since Snakemake would merge them into the default study.
    return workflow.overwrite_configfiles or [default_config()], workflow.config_settings.config


def _wants_display(output: Any) -> bool:
    """Under `fracpipe run`, unless a flag asks for Snakemake's own output."""
    own = output.dryrun or output.verbose or output.quiet or output.printshellcmds or output.show_failed_logs
    return bool(os.environ.pop(DISPLAY_VARIABLE, None)) and not own


def _check_deployment(workflow: Any) -> None:
    if DeploymentMethod.CONDA in workflow.deployment_settings.deployment_method:
        raise FracpipeError(
            "--sdm conda and --use-conda are not supported, since the Snakefile and every job need the same "
            "fracpipe; activate an environment that has it, and run without the flag"
        )
    # Stages find each other's files by the rules' names and the results folder.
    for module in workflow.modifier_stack[1:]:
        renamed = module.modify_rulename("solve") != "solve"
        moved = module.path_modifier.prefix or module.path_modifier._prefix_replacements
        if renamed or moved or module.rule_whitelist or module.rule_exclude_list:
            raise FracpipeError(
                "as a module, fracpipe needs all its rules under their own names and paths: write "
                "`use rule * from NAME` with no `as` or `exclude`, and set `results` in place of `prefix`"
            )


@contextmanager
def _refusing() -> Iterator[None]:
    """Snakemake would bury the message in a traceback."""
    try:
        yield
    except FracpipeError as error:
        say(f"error: {error}")
        sys.exit(_BAD_INPUT)


class _QuotedInCommands(str):
    def __format__(self, specification: str) -> str:
        return shlex.quote(str.__str__(self))


def _allow_spaces_in_python_path() -> None:
    """Snakemake formats the interpreter's path into each script's shell command without quotes."""
    if shlex.quote(sys.executable) != sys.executable:
        sys.executable = _QuotedInCommands(sys.executable)
