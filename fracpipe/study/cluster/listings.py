"""Finds a run's jobs in the listing of Slurm, PBS, SGE or LSF, and cancels them.

A job is a run's own only if it is listed under a name that holds the run's random mark. A number proves
nothing: a site's banner may hold one, each cluster counts for itself, and numbers are used again.
"""

import os
import re
import secrets
import string
import subprocess
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import psutil

from fracpipe.study.failures import ClusterError

MARK_VARIABLE = "FRACPIPE_MARK"
"""The mark that `fracpipe run` has had put into the names of the rules' Slurm jobs."""

# With this many letters, two runs of a user never draw the same mark, and a name still fits PBS.
_MARK_LENGTH = 8
_SECONDS_FOR_A_COMMAND = 120
# These variables would hide jobs, or make a command ask questions.
_USERS_DEFAULTS = ("SQUEUE_", "SCANCEL_")


class _Dialect(NamedTuple):
    listing: str
    cancel: str
    job: str
    """A pattern for one job in the listing."""
    ended: str
    """A pattern for the states of a job that is over, and still listed."""
    stuck: str = "(?!)"
    """A pattern for the states of a job that will never start by itself, and stays until it is cancelled."""


_DIALECTS = {
    "slurm": _Dialect(
        "squeue --all --states=all --noheader --user={user} --format=%i|%j|%T|%R",
        "scancel",
        r"^(?P<number>\d+)\S*?\|(?P<name>.*)\|(?P<state>[A-Z_]+\|.*)",
        ended="BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL|OUT_OF_MEMORY|PREEMPTED|TIMEOUT",
        stuck="SPECIAL_EXIT|.*(BadConstraints|DependencyNeverSatisfied|JobHoldMaxRequeue|requeued.held)",
    ),
    "pbs": _Dialect(
        "qstat", "qdel", r"^(?P<number>\d+)\S* +(?P<name>\S+) +\S+ +\S+ +(?P<state>[A-Z] .*)", ended="C|F"
    ),
    "sge": _Dialect(
        "qstat -r",
        "qdel",
        r"^ *(?P<number>\d+)(?: +\S+){3} +(?P<state>\S+).*\n\s+Full jobname: +(?P<name>.*)",
        ended="d",
        stuck="E",
    ),
    "lsf": _Dialect(
        "bjobs -w", "bkill", r"^(?P<number>\d+) +\S+ +(?P<state>\S+) +(?P<name>.*)", ended="DONE|EXIT|ZOMBI"
    ),
}


class ListedJob(NamedTuple):
    number: str
    name: str
    state: str
    ended: bool = False
    stuck: bool = False


def new_mark() -> str:
    return "".join(secrets.choice(string.ascii_lowercase) for _ in range(_MARK_LENGTH))


@dataclass(frozen=True)
class MarkedJobs:
    system: str
    mark: str
    cluster: str | None = None
    """Where Slurm's `--clusters` sent them."""

    def __post_init__(self) -> None:
        # A damaged record with an empty mark would match every job of the user's.
        if self.system not in _DIALECTS or not re.fullmatch(f"[a-z]{{{_MARK_LENGTH}}}", self.mark):
            raise ValueError(f"{self} names no run")

    def listing(self) -> list[ListedJob]:
        dialect = _DIALECTS[self.system]
        try:
            text = self._call(dialect.listing.format(user=psutil.Process().uids().real).split())
        except ClusterError as error:
            # LSF may count an empty listing as a failure.
            if "No unfinished job found" not in str(error):
                raise
            return []
        jobs = []
        for job in re.finditer(dialect.job, text, re.MULTILINE):
            if self.mark in job["name"]:
                state = " ".join(job["state"].replace("|", " ").split())
                ended, stuck = (bool(re.match(kind, state)) for kind in (dialect.ended, dialect.stuck))
                jobs.append(ListedJob(job["number"], job["name"], state, ended, stuck))
        return jobs

    def cancel(self, name: str = "") -> int:
        """Cancels the job that has `name` as a word of its name, or else all. Tells how many there were."""

        def remaining() -> set[str]:
            jobs = [job for job in self.listing() if not name or name in re.split(r"\W", job.name)]
            return {job.number for job in jobs if not job.ended}

        if numbers := remaining():
            try:
                self._call([_DIALECTS[self.system].cancel], *sorted(numbers))
            except ClusterError:
                # The command also fails for a job that has just ended.
                if remaining():
                    raise
        return len(numbers)

    def fault(self, number: str) -> str | None:
        """Why a job is stuck, where the listing does not say."""
        with suppress(ClusterError):
            details = self._call(["qstat", "-j", number]) if self.system == "sge" else ""
            if reason := re.search(r"^error reason.*?\]: (?:error: )?(.*)", details, re.MULTILINE):
                return reason[1]
        return None

    def _call(self, command: list[str], *numbers: str) -> str:
        return call([*command, *([f"--clusters={self.cluster}"] if self.cluster else []), *numbers])


def call(command: list[str], script: str = "", *, failure: str = "failed") -> str:
    """What one of the batch system's commands prints."""
    try:
        # In a session of its own, so that Ctrl-C or a hang-up cannot cut a cancellation short.
        done = subprocess.run(
            command,
            input=script,
            capture_output=True,
            errors="replace",
            env={name: value for name, value in os.environ.items() if not name.startswith(_USERS_DEFAULTS)},
            timeout=_SECONDS_FOR_A_COMMAND,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise ClusterError(f"{command[0]} did not answer: {error}") from None
    if done.returncode:
        raise ClusterError(f"{command[0]} {failure}: {' '.join((done.stderr or done.stdout).split())}")
    return done.stdout
