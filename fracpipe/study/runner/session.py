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
from snakemake.scheduling.job_scheduler import JobScheduler

from fracpipe.errors import FracpipeError
from fracpipe.output import printable
from fracpipe.study.cluster.leftovers import leaving_nothing
from fracpipe.study.config.cohort import cohort_notices, expand_stacks
from fracpipe.study.config.globs import expand_globs
from fracpipe.study.config.loading import check_files, load_study
from fracpipe.study.launch import DISPLAY_VARIABLE, default_config, refuse_windows
from fracpipe.study.progress import say
from fracpipe.study.runner import display, recovery, signals
from fracpipe.study.runner.deployment import check_deployment, check_environments
from fracpipe.study.runner.lock import CLAIM_VARIABLE, inherited_claim, locked
from fracpipe.study.runner.planning import Planner
from fracpipe.study.runner.stage_keys import CODE, StoredStages, stages_of_study
from fracpipe.study.runner.summary import sum_up_run
from fracpipe.study.storage.fencing import LockLost, is_gone, working_for
from fracpipe.study.storage.layout import TASK_STAGES, GraphFolder, Layout

_FAILED, _BAD_INPUT = 1, 2


class Session:
    """Made by the Snakefile from Snakemake's `workflow` object.

    It wraps that object's `execute`. Hooks in our Snakefile would be skipped in a module, and replaced
    by those of a Snakefile that includes ours.
    """

    def __init__(self, workflow: Any) -> None:
        self._workflow, self._began = workflow, time.monotonic()
        self._has_started = False
        self._has_display = _wants_display(workflow.output_settings)
        if self._has_display:
            # Snakemake says this before a display can begin.
            display.silence("Assuming unrestricted")
        _allow_spaces_in_python_path()
        with _refusing():
            refuse_windows()
            check_deployment(workflow)
            files, overrides = _configuration(workflow)
            self.study, notices = expand_stacks(expand_globs(load_study(*files, overrides=overrides)))
            self.layout = Layout(Path(self.study.results))
            self._folders = [self.layout.graph(graph.name) for graph in self.study.graphs]
            if workflow.is_main_process:
                check_files(self.study, read_from=files)
                for notice in (*notices, *cohort_notices(self.study)):
                    say(f"notice: {printable(notice)}")
        execute = self._execute if workflow.is_main_process else self._execute_batch_job
        workflow.execute = partial(execute, workflow.execute)
        self.stages, self.planner = stages_of_study(self.study, self.layout), Planner(workflow)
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

    def _execute(self, execute: Callable[..., Any], **options: Any) -> Any:
        workflow = self._workflow
        with _refusing():
            check_environments(workflow)
        if options["executor_plugin"].common_settings.dryrun_exec:
            return execute(**options)
        with _refusing(), signals.stoppable(), ExitStack() as held:
            # Snakemake's scheduler makes this method the handler of SIGTERM, and would wait for every job.
            held.callback(setattr, JobScheduler, "exit_gracefully", JobScheduler.exit_gracefully)
            JobScheduler.exit_gracefully = staticmethod(signals.on_signal)
            claim = held.enter_context(locked(self.layout, on_loss=self._stop_without_lock))
            if self._has_display:
                held.enter_context(display.displayed(self.layout.logs / "run.log"))
            waits = not workflow.remote_execution_settings.immediate_submit
            held.enter_context(
                leaving_nothing(self.layout.logs, options["executor_settings"], waits_for_jobs=waits)
            )
            recovery.clear_stale_locks(self.layout)
            recovery.clear_partial_files(self.layout, self._folders)
            if self.planner.has_only_our_rules:
                self._keep_outputs_of_failed_jobs()
            with signals.interruptions(allowed=True):
                if not waits:
                    # The jobs outlive the command and its lock, so there is no claim and no verdict.
                    return execute(**options)
                return self._execute_and_judge(partial(execute, **options), claim, held)

    def _execute_and_judge(self, execute: Callable[[], Any], claim: Path, held: ExitStack) -> Any:
        os.environ[CLAIM_VARIABLE] = claim.name
        self._workflow.register_envvars(CLAIM_VARIABLE)
        hooks = self._take_over_hooks(claim, held)
        try:
            outcome = execute()
        except WorkflowError as error:
            if signals.is_stopping() or not self._has_display or "did not complete" not in str(error):
                raise
            say(f"done: {signals.STOPPED_EARLY}")
            sys.exit(_FAILED)
        self._finish(claim, hooks)
        return outcome

    def _execute_batch_job(self, execute: Callable[..., Any], **options: Any) -> Any:
        if any(job.rulename in CODE for job in self._workflow.dag_settings.target_jobs):
            # A job of an earlier run must end here, before Snakemake clears its outputs.
            with _refusing(), working_for(inherited_claim(self.layout.root)):
                self._keep_outputs_of_failed_jobs()
        return execute(**options)

    def _take_over_hooks(self, claim: Path, held: ExitStack) -> dict[str, Callable[[], None]]:
        """Returns the user's. `--no-hooks` skips those, but not the start of the cluster or the verdict."""
        workflow, settings = self._workflow, self._workflow.execution_settings
        users = {} if settings.no_hooks else workflow.globals
        hooks = {name: users.get(name, lambda: None) for name in ("onstart", "onsuccess", "onerror")}
        settings.no_hooks = False
        workflow.onstart(lambda log: self._start(claim, held, hooks["onstart"]))
        workflow.onsuccess(lambda log: None)
        workflow.onerror(lambda log: hooks["onerror"]())
        return hooks

    def _start(self, claim: Path, held: ExitStack, users_hook: Callable[[], None]) -> None:
        users_hook()
        self._has_started = True
        scheduler = self._workflow.scheduler
        scheduler.run = partial(self._run_jobs, scheduler.run, claim)
        jobs = [] if self._workflow.touch else list(self._workflow.dag.needrun_jobs())
        for job in jobs:
            stage = self.stages.get((job.rule.name, job.wildcards_dict.get("graph")))
            if stage and self.planner.is_forced(stage):
                folders = [stage.folder] if isinstance(stage.folder, GraphFolder) else self._folders
                recovery.forget_tasks(folders, stage.name)
        solving = any(job.rule.name in TASK_STAGES for job in jobs)
        if solving and self.shares_workers:
            with signals.interruptions(allowed=False):
                self._start_workers(held)

    def _start_workers(self, held: ExitStack) -> None:
        from fracpipe.study.cluster.workers import workers

        study = self.study
        tasks = len(study.methods) * sum(len(study.cases_of(graph)) for graph in study.graphs)
        tasks = self._workflow.cores if study.compute else tasks
        cores = 1 if study.dask.is_remote else min(self._workflow.cores, tasks)
        cluster = workers(
            study.dask, cores=cores, logs=self.layout.logs / "workers", on_failure=self._give_up
        )
        self._job_config["dask"] = held.enter_context(cluster).model_dump()

    def _run_jobs(self, run: Callable[..., None], claim: Path, *jobs: Any, **options: Any) -> None:
        """Snakemake first deletes their outputs, so this cannot wait for the lock's next heartbeat."""
        if is_gone(claim):
            say(f"error: {LockLost(claim)}")
            self._stop_without_lock()
        # Python drops an interrupt that lands in a finalizer.
        if signals.is_stopping():
            raise KeyboardInterrupt
        try:
            # A pool that is interrupted while it starts a thread never joins or ends that thread.
            with signals.interruptions(allowed=False):
                run(*jobs, **options)
        except KeyboardInterrupt:
            signals.interrupt_children()
            raise

    def _give_up(self) -> None:
        """With no workers to be had, --keep-going would only fail on each graph in turn."""
        self._workflow.scheduler.keepgoing = False

    def _stop_without_lock(self) -> None:
        """Snakemake would delete another run's files, as the outputs of jobs that fail."""
        self._keep_outputs_of_failed_jobs()
        signals.stop()

    def _keep_outputs_of_failed_jobs(self) -> None:
        """Ours are whole or absent, and those of a job that has lost the lock are another run's."""
        self._workflow.execution_settings.keep_incomplete = True
        display.silence("--keep-incomplete mode")

    def _finish(self, claim: Path, hooks: dict[str, Callable[[], None]]) -> None:
        """Ends with the status 1, unless all that was asked for is this study's and has not failed."""
        jobs = list(self._workflow.dag.jobs)
        outputs = {str(path) for job in jobs for path in job.output}
        asked_for = outputs | {str(path) for job in jobs for path in job.input}
        stages = [stage for stage in self.stages.values() if stage.receipt in asked_for]
        try:
            with working_for(claim):
                StoredStages(self.planner.checksum).require(stages)
        except FracpipeError as error:
            say(f"error: {error}")
        else:
            if not self._has_started:
                if self._has_display:
                    say("done: Nothing to be done: the results are up to date.")
                return
            if sum_up_run(self.study, self.layout, outputs, seconds=time.monotonic() - self._began):
                return hooks["onsuccess"]()
        hooks["onerror"]()
        sys.exit(_FAILED)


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
