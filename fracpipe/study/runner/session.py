"""What the Snakefile calls: the names of each job's inputs and output, and its body.

A module's hooks are skipped, and those of a Snakefile that includes ours replace ours. So a run takes its
folder when Snakemake first asks for a job's inputs, and releases it when the process ends.
"""

import gc
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from snakemake.exceptions import WorkflowError
from snakemake.io import ancient
from snakemake.logging import logger

from fracpipe.errors import AmbiguousInputError, FracpipeError
from fracpipe.output import printable
from fracpipe.study.cluster.leftovers import clear_leftovers, recorded
from fracpipe.study.cluster.listings import MARK_VARIABLE, MarkedJobs
from fracpipe.study.config.cohort import cohort_notices
from fracpipe.study.failures import BAD_INPUT, FAILED
from fracpipe.study.keys import Job
from fracpipe.study.launch import default_config, refuse_windows
from fracpipe.study.progress import say, tell
from fracpipe.study.runner.deployment import check_deployment, check_environments
from fracpipe.study.runner.events import SnakemakeEvents, is_worth_logging
from fracpipe.study.runner.lifetime import Lifetime, follow_supervisor
from fracpipe.study.runner.lock import locked, new_claim
from fracpipe.study.runner.ownership import check_owner, take_ownership
from fracpipe.study.runner.planning import Plan, study_in
from fracpipe.study.runner.sharing import WorkerSource
from fracpipe.study.runner.summary import judge_run
from fracpipe.study.storage.fencing import clear_partial_files, working_for
from fracpipe.study.storage.files import write_file

_CLAIM_VARIABLE = "FRACPIPE_CLAIM"
_NUMERICS = ("component", "spectrum", "solve")


class Session:
    """It reads the command's settings from Snakemake's `workflow`, and changes nothing there."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self._began = time.monotonic()
        self._asked: set[Job] = set()
        self._events = SnakemakeEvents()
        self._begin_once = cache(self._begin)
        follow_supervisor()
        # The collector would go through all of Snakemake's imports again and again, and once more at exit.
        gc.freeze()
        with _refusing_plainly():
            refuse_windows()
            check_deployment(workflow)
            self._claim = Path(unquote(os.environ.get(_CLAIM_VARIABLE, "")))
            if not workflow.is_main_process and self._claim.is_file():
                self.plan = Plan.from_json(self._claim.read_text(encoding="utf-8"))
            else:
                self.plan = self._new_plan()
        self.study = self.plan.study
        self.layout = self.plan.layout
        self.workers = WorkerSource(workflow, self.study)
        self._lifetime = Lifetime(self._claim, self._verdict)

    def flag(self, rule: str) -> str:
        """The output of a rule that covers all graphs."""
        return str(self.plan.flag(self.plan.jobs[rule]))

    def job(self, rule: str, wildcards: Any) -> Job:
        graph = wildcards.get("graph")
        return self.plan.jobs[f"{rule}/{graph}" if graph else rule]

    def inputs(self, rule: str) -> Callable[[Any], list[str]]:
        """A rule's input function: the flags of the jobs that must end first."""

        def flags(wildcards: Any) -> list[str]:
            job = self.job(rule, wildcards)
            self._prepare_for(job)
            found = [str(self.plan.flag(earlier)) for earlier in job.before]
            if rule in _NUMERICS:
                found.append(self._reading_flag(job))
            return self._unless_current([job], found)

        return flags

    def results_of(self, rule: str) -> list[str]:
        """The inputs of a rule that only stands for what the jobs of this one write."""
        self._begin_once()
        jobs = [job for job in self.plan.jobs.values() if job.rule == rule]
        # Snakemake takes a file that is asked for by name as current, unless one of its inputs is newer.
        # The folder of the locks is, since this run's claim has just been put there.
        newest = [str(self.layout.locks)] if self.layout.locks.is_dir() else []
        return self._unless_current(jobs, [str(self.plan.flag(job)) for job in jobs] + newest)

    def run(self, rule: str, wildcards: Any, output: Any, log: Any, threads: int, resources: Any) -> None:
        """A rule's body. It runs in a thread of Snakemake's, or in a process of its own."""
        from fracpipe.study.runner.jobs import run_job

        job = self.job(rule, wildcards)
        try:
            with working_for(self._claim):
                run_job(self.plan, job, self.workers.workers_for(rule, threads, resources), Path(log[0]))
                waited_for = Path(self._reading_flag(job)).name if rule in _NUMERICS else ""
                write_file(Path(output.done), waited_for)
        except (FracpipeError, OSError, MemoryError) as error:
            # Open questions are in the receipt, and the main process lists them at its end.
            if not (self._lifetime.is_stopping or isinstance(error, AmbiguousInputError)):
                say(f"error: {str(error) or 'out of memory'}")
            raise WorkflowError(f"the {rule} job has failed") from None

    def check_paths(self, report: str) -> None:
        """`report` is where Snakemake expects the page."""
        with _refusing_plainly():
            if Path(report) != self.layout.report:
                raise FracpipeError(
                    "as a module, fracpipe needs its own paths: set `results`, and no `prefix`"
                )

    def _new_plan(self) -> Plan:
        workflow = self._workflow
        if workflow.modifier.skip_configfile:
            # A module is handed its settings.
            study, notices = study_in([], workflow.config)
            self._study_file = Path([*workflow.configfiles, workflow.main_snakefile][0])
        else:
            # The files are read again, since Snakemake would merge them into the default study.
            files = workflow.overwrite_configfiles or [default_config()]
            study, notices = study_in(files, workflow.config_settings.config)
            self._study_file = Path(files[0])
        plan = Plan.of(study)
        if workflow.is_main_process:
            check_owner(study, self._study_file)
            for notice in (*notices, *cohort_notices(study)):
                say(f"notice: {printable(notice)}")
            self._claim = new_claim(plan.layout)
            # An executor pastes this into a shell script.
            os.environ[_CLAIM_VARIABLE] = quote(str(self._claim))
        return plan

    def _unless_current(self, jobs: list[Job], inputs: list[str]) -> list[str]:
        """Times mean nothing after a copy, so those of a finished job's inputs must not count."""
        return inputs if any(map(self.plan.will_run, jobs)) else list(map(ancient, inputs))

    def _reading_flag(self, job: Job) -> str:
        """No graph's numerics start until all are read.

        A finished job keeps the input that its flag names, or Snakemake would start it for each new graph.
        """
        with suppress(OSError):
            earlier = self.layout.receipts / self.plan.flag(job).read_text(encoding="utf-8")
            if not self.plan.will_run(job) and earlier.is_file():
                return str(earlier)
        return self.flag("read")

    @property
    def _executes(self) -> bool:
        """Not so for --dry-run, --dag or --report, of which nothing tells while the Snakefile is read."""
        return self._workflow.executor_plugin is not None and not self._workflow.dryrun

    def _prepare_for(self, job: Job) -> None:
        """Snakemake has taken the job into its graph."""
        if not self._workflow.is_main_process:
            # A job of an earlier run ends here.
            with self._lifetime.refusing(FAILED), working_for(self._claim):
                return
        self._begin_once()
        if job not in self._asked and job.name in self.plan.damaged:
            say(f"notice: {self.plan.damaged[job.name]} is damaged or missing, and must be made again")
        self._asked.add(job)
        if not (self._executes and self.plan.will_run(job)):
            return
        with self._lifetime.refusing(FAILED):
            if self._workflow.touch:
                raise FracpipeError(f"{self.layout.root} is not up to date, which --touch cannot change")
        if self.workers.is_shared_by(job.rule) and not self.workers.are_started:
            with self._lifetime.refusing():
                self.workers.share(self._lifetime.held)
            self._lifetime.end_at_exit()
        # Imported here, while the workers start, since imports in several threads at once can deadlock.
        import_module("fracpipe.study.runner.jobs")
        if job.rule == "report":
            import_module("fracpipe.study.report.page")
            import_module("fracpipe.study.report.drawing")
        gc.freeze()

    def _begin(self) -> None:
        workflow = self._workflow
        if not workflow.is_main_process:
            return
        settings = workflow.dag_settings
        named = {*settings.forcerun, *(settings.targets if settings.forcetargets else ())}
        rules = {job.rule for job in self.plan.jobs.values()}
        self.plan.forced = rules if settings.forceall else rules & named
        with self._lifetime.refusing():
            check_environments(workflow)
            if self._executes:
                self._take_the_folder()

    def _take_the_folder(self) -> None:
        workflow, layout, held = self._workflow, self.layout, self._lifetime.held
        output = workflow.output_settings
        wants_all = output.verbose or output.quiet or output.printshellcmds or output.show_failed_logs
        tell(log=None if wants_all else str(layout.logs.absolute() / "run.log"))
        # Such jobs outlive the command, so there is no verdict, and the claim stays until the next run.
        waits = not workflow.remote_execution_settings.immediate_submit
        if waits:
            logger.addFilter(is_worth_logging)
            logger.addHandler(self._events)
            self._lifetime.begin()
        held.enter_context(locked(self._claim, on_loss=self._lifetime.lose_lock, stays=not waits))
        self.plan.check_unchanged()
        self._claim.write_text(self.plan.to_json(), encoding="utf-8")
        take_ownership(self.study, self._study_file)
        clear_leftovers(layout.logs)
        clear_partial_files(layout.root, layout.folders)
        mark = os.environ.pop(MARK_VARIABLE, None)
        if waits and mark and mark in (getattr(workflow.executor_settings, "jobname_prefix", None) or ""):
            held.enter_context(recorded(MarkedJobs("slurm", mark), layout.logs))

    def _verdict(self) -> int:
        settings = self._workflow.dag_settings
        return judge_run(
            self.plan,
            [job for job in self.plan.jobs.values() if job in self._asked],
            has_errors=self._events.has_errors,
            is_cut_short=bool(settings.until or settings.omit_from),
            seconds=time.monotonic() - self._began,
        )


@contextmanager
def _refusing_plainly() -> Iterator[None]:
    """While the Snakefile is read, Snakemake would bury the message in a traceback."""
    try:
        yield
    except (FracpipeError, OSError) as error:
        say(f"error: {error}")
        sys.exit(BAD_INPUT)
