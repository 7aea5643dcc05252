"""What a batch job of workers asks for: the study's settings, then jobqueue.yaml's, then the defaults."""

import math
import os
import re
import shlex
import sys
from pathlib import Path
from typing import Any

import dask
import dask_jobqueue
import psutil
from dask_jobqueue.lsf import lsf_detect_units, lsf_format_bytes_ceil

from fracpipe.errors import FracpipeError
from fracpipe.study.cluster.client import MEMORY
from fracpipe.study.cluster.forking import ONE_THREAD
from fracpipe.study.cluster.scheduler import LOOPBACK
from fracpipe.study.config.model import Dask
from fracpipe.study.progress import say

_ENVIRONMENT = ONE_THREAD | {
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    # A paused worker waits for memory that nothing will free. At its limit it is restarted instead.
    "DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE": "False",
}
# Some versions of PBS refuse a longer name, and their listings cut it short.
_LONGEST_PBS_NAME = 15
# What jobqueue.yaml gives under these keys is shell code by design, or never reaches a script.
_FREE_TEXT = ("job_script_prologue", "env_extra", "job_script_epilogue", "scheduler_options")


class JobScripts:
    def __init__(self, settings: Dask, logs: Path) -> None:
        self.system = settings.cluster
        self.job_class = getattr(dask_jobqueue, f"{self.system.upper()}Cluster").job_cls
        self._settings = settings
        # Unlike dask.config.get, this leaves out dask-jobqueue's own defaults.
        section = dask.config.get(f"jobqueue.{self.system}", None, config=dask.config.collect()) or {}
        self._site = {key.replace("-", "_"): value for key, value in section.items() if value is not None}
        self.logs = self._folder("log_directory", logs)
        self.key_folder = self._folder("shared_temp_directory", self.logs)
        self.cores = int(self._setting("cores"))
        self.workers = self.cores if "cores" in settings.model_fields_set else self._processes_of_site()
        self._memory = dask.utils.parse_bytes(self._setting("memory"))
        site = self._site
        self._directives = [
            *site.get("job_extra_directives", site.get("job_extra", [])),
            *settings.directives,
        ]
        lines = {f"{key} in jobqueue.yaml": site[key] for key in site if key not in _FREE_TEXT}
        lines |= {"the folder of the logs": self.logs, "the folder of the key": self.key_folder}
        for name, value in lines.items():
            _check_lines(name, value)
        _check_quotable("the folder of the logs", str(self.logs))
        self._queue = self._word("queue", settings.queue or site.get("queue"))
        account = settings.account or site.get("account") or site.get("project")
        # dask-jobqueue quotes LSF's project itself.
        self._account = self._word("account", account, quoted=self.system != "lsf")
        self._time_limit = self._word("walltime", self._walltime())
        self.name_flag = "-J" if self.system in ("slurm", "lsf") else "-N"
        # Unless its site has set it up otherwise, LSF reads directives only from standard input.
        self.uses_stdin = self.system == "lsf" and site.get("use_stdin", True)

    def job_name(self, name: str) -> str:
        """The name that the user gives to the jobs, followed by this job's own."""
        naming = rf"(?:^|\s)(?:{self.name_flag}|--job-name)[ =]*[\"']?([\w.-]+)"
        given = [self._site.get("name", "fracpipe-worker"), *re.findall(naming, " ".join(self._directives))]
        room = _LONGEST_PBS_NAME - len(name) - 1 if self.system == "pbs" else None
        return f"{str(given[-1])[:room]}-{name}"

    def scheduler_options(self) -> dict[str, Any]:
        given = self._site.get("scheduler_options", {})
        options = {key.replace("-", "_"): value for key, value in given.items()}
        if self._settings.interface:
            options |= {"interface": self._settings.interface, "host": None}
        elif not options.keys() & {"host", "interface"}:
            options["interface"] = self._site.get("interface")
        interface, interfaces = options.get("interface"), psutil.net_if_addrs()
        if interface and interface not in interfaces:
            raise FracpipeError(f"dask.interface: there is no {interface!r} among {', '.join(interfaces)}")
        if not interface and not options.get("host"):
            say("notice: Dask listens on loopback only; for workers on other nodes, set dask.interface")
            options["host"] = LOOPBACK
        return options

    def script(self, address: str, *, name: str, key: str) -> str:
        """A job whose workers are called `name`, or `name`-0, `name`-1, ..."""
        settings, site = self._settings, self._site
        arguments = ["--resources", f"{MEMORY}={self._memory // self.workers}", "--protocol", "tls"]
        arguments += ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
        arguments += ["--tls-ca-file", key, "--tls-cert", key, "--tls-key", key]
        prologue = [*site.get("job_script_prologue", site.get("env_extra", [])), *settings.prologue]
        job = self.job_class(
            address,
            name=name,
            job_name=self.job_name(name),
            cores=self.cores,
            processes=self.workers,
            memory=self._memory,
            walltime=self._time_limit,
            queue=self._queue,
            **{"account" if self.system in ("slurm", "pbs") else "project": self._account},
            # With none, a worker takes the interface by which it reaches the scheduler.
            interface=settings.worker_interface and shlex.quote(settings.worker_interface),
            # Importing Python's packages from a busy shared disk can take longer than the usual minute.
            death_timeout=site.get("death_timeout", 300),
            log_directory=str(self.logs),
            # With -P, no file in the study's folder is taken for one of Python's modules.
            python=site.get("python", f"{shlex.quote(sys.executable)} -P"),
            job_extra_directives=[*self._omitted_directives(), *self._directives],
            job_script_prologue=[
                *prologue,
                *(f"export {k}={shlex.quote(v)}" for k, v in _ENVIRONMENT.items()),
            ],
            worker_extra_args=[*site.get("worker_extra_args", site.get("extra", [])), shlex.join(arguments)],
        )
        # Given only a folder, PBS Pro would leave the job's name out of its logs' names.
        for flag, suffix in (("-e", "err"), ("-o", "out")):
            folder = f"#PBS {flag} {self.logs}/"
            job.job_header = job.job_header.replace(folder, f"{folder}{name}.{suffix}")
        # dask-jobqueue writes the logs' paths without quotes.
        if shlex.quote(str(self.logs)) != str(self.logs):
            job.job_header = re.sub(rf"{re.escape(str(self.logs))}/\S*", r'"\g<0>"', job.job_header)
        return job.job_script()

    @staticmethod
    def _word(key: str, value: Any, *, quoted: bool = True) -> str | None:
        """The value as one word of a directive, so that it can add no option of its own."""
        if value is None:
            return None
        _check_quotable(f"dask.{key}", text := str(value))
        return f'"{text}"' if quoted and re.search(r"[ '#]", text) else text

    def _setting(self, key: str) -> Any:
        own = getattr(self._settings, key)
        return own if key in self._settings.model_fields_set else self._site.get(key, own)

    def _folder(self, key: str, default: Path) -> Path:
        given = self._site.get(key)
        return (Path(os.path.expandvars(given)).expanduser() if given else default).absolute()

    def _processes_of_site(self) -> int:
        return min(self.cores, int(self._site.get("processes", self.cores)))

    def _walltime(self) -> str:
        """Only Slurm knows days, and LSF takes no seconds. Any other form is the batch system's own."""
        given = self._setting("walltime")
        # YAML reads an unquoted 12:00:00 in jobqueue.yaml as a number of seconds, and LSF's 12:00 as minutes.
        if isinstance(given, int) and self.system != "lsf":
            given = f"{given // 3600:02}:{given // 60 % 60:02}:{given % 60:02}"
        parts = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d+):(\d+)", str(given))
        if not parts or self.system == "slurm":
            return str(given)
        days, hours, minutes, seconds = map(int, parts.groups("0"))
        if self.system == "lsf":
            return "{:02}:{:02}".format(*divmod((24 * days + hours) * 60 + minutes + bool(seconds), 60))
        return f"{24 * days + hours:02}:{minutes:02}:{seconds:02}"

    def _omitted_directives(self) -> list[str]:
        """What dask-jobqueue does not ask for, unless the user does."""
        given = " ".join([*self._directives, self._site.get("resource_spec", "")])
        wanted = {}
        if self.system == "sge":
            # SGE would run the script in csh, and it counts memory by the slot.
            wanted["-S "] = "-S /bin/bash"
            wanted["mem"] = f"-l mem_free={math.ceil(self._memory / self.cores / 2**20)}M"
            if self.cores > 1:
                wanted["-pe "] = f"-pe smp {self.cores}"
        elif self.system == "lsf":
            # -M only limits memory. Where lsf.conf names no unit, it counts in KB, and a reservation in MB.
            unit = self._site.get("lsf_units") or lsf_detect_units().replace("kb", "mb")
            amount = lsf_format_bytes_ceil(self._site.get("mem", self._memory), unit)
            wanted["mem="] = f'-R "rusage[mem={amount}]"'
        skipped = self._site.get("job_directives_skip", [])
        return [
            line for sign, line in wanted.items() if sign not in given and not any(s in line for s in skipped)
        ]


def _check_lines(name: str, value: Any) -> None:
    for item in value if isinstance(value, list) else [value]:
        if not str(item).isprintable():
            raise FracpipeError(f"{name} goes into a job script, so it must be one line, not {str(item)!r}")


def _check_quotable(name: str, text: str) -> None:
    """The batch systems share no way to escape these."""
    if re.search(r'["\\]', text):
        raise FracpipeError(
            f"{name} goes into a job script, so it cannot hold a quote or a backslash: {text}"
        )
