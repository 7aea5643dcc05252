"""Submits a run's jobs of workers to Slurm, PBS, SGE or LSF, and follows each by its name."""

import itertools
import re
import shlex
import shutil
from collections.abc import Callable
from contextlib import suppress

from fracpipe.errors import FracpipeError
from fracpipe.study.cluster.job_script import JobScripts
from fracpipe.study.cluster.listings import ListedJob, MarkedJobs, call, new_mark
from fracpipe.study.failures import ClusterError

# How sbatch names the cluster that took the job, without and with --parsable.
_CLUSTER = re.compile(r"^(?:Submitted batch job \d+ on cluster |\d+;)(\S+)$", re.MULTILINE)
_LAST_LINES = 3


class BatchSystem:
    def __init__(self, scripts: JobScripts, hold: Callable[[MarkedJobs], None]) -> None:
        """`hold` is told once of each place where jobs may be, and must cancel them in the end."""
        self.name, self._scripts, self._hold = scripts.system, scripts, hold
        if not shutil.which(submit := scripts.job_class.submit_command):
            raise FracpipeError(f"dask.cluster is {self.name}, but this machine has no `{submit}` command")
        self._mark, self._count = new_mark(), itertools.count()
        self._held: set[MarkedJobs] = set()
        self._places: dict[str, MarkedJobs] = {}

    def submit(self, script: Callable[[str], str]) -> str:
        """The name of a new job, whose script is written for that name and stays beside the logs."""
        name, scripts = f"{self._mark}{next(self._count)}", self._scripts
        text, path = script(name), scripts.logs / f"{name}.sh"
        path.write_text(text, encoding="utf-8")
        command = [*shlex.split(scripts.job_class.submit_command), scripts.name_flag, scripts.job_name(name)]
        # A command that fails or is cut off may yet have queued the job.
        self._place(None)
        arguments, given = (command, text) if scripts.uses_stdin else ([*command, str(path)], "")
        answer = call(arguments, given, failure="refused the job")
        if not re.search(r"\d", answer):
            raise ClusterError(f"{command[0]} named no job: {answer}")
        cluster = _CLUSTER.search(answer) if self.name == "slurm" else None
        self._places[name] = self._place(cluster[1] if cluster else None)
        return name

    def listing(self) -> dict[str, ListedJob] | None:
        """The listed jobs by name, or None while the batch system does not answer."""
        with suppress(ClusterError):
            jobs = [job for place in set(self._places.values()) for job in place.listing()]
            return {name: job for job in jobs for name in re.findall(rf"{self._mark}\d+", job.name)}
        return None

    def cancel(self, name: str) -> None:
        # If this fails, the job goes with all others at the end.
        with suppress(ClusterError):
            self._places.pop(name).cancel(name)

    def fault(self, name: str, number: str) -> str | None:
        return self._places[name].fault(number)

    def last_words(self, name: str) -> str | None:
        """The end of a job's log without the frames of tracebacks, if it has a log."""
        if not (logs := [log for log in self._scripts.logs.glob(f"*{name}[-.]*") if log.suffix != ".sh"]):
            return None
        log = max(logs, key=lambda log: (log.stat().st_size > 0, log.suffix != ".out", log.stat().st_mtime))
        lines = re.findall(
            r"^(?!Traceback|The above|During)\S.*", log.read_text(errors="replace"), re.MULTILINE
        )
        return f"{log} ends with: {' | '.join(lines[-_LAST_LINES:]) or 'nothing'}"

    def _place(self, cluster: str | None) -> MarkedJobs:
        place = MarkedJobs(self.name, self._mark, cluster)
        if place not in self._held:
            self._hold(place)
            self._held.add(place)
        return place
