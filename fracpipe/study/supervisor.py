"""`fracpipe run`: starts Snakemake as a child, shows its progress, passes on a signal, and gives the status.

The child's standard error goes to a log. What is to be shown comes as events, over a socket.
"""

import argparse
import json
import os
import selectors
import signal
import socket
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from fracpipe.study.cluster.listings import MARK_VARIABLE, new_mark
from fracpipe.study.failures import BAD_INPUT, FAILED
from fracpipe.study.launch import DEFAULT_PROFILE, workflow_root
from fracpipe.study.progress import STOPPED_EARLY, SUPERVISOR_VARIABLE

# The Slurm plugin refuses a prefix of more than 50 letters, of which the mark takes nine.
_LONGEST_PREFIX = 41
_SECONDS_BETWEEN_SIGNALS = 0.5


def supervise(config: Path | None, *, cores: str | None, flags: Sequence[str], show_log: bool) -> int:
    """Runs a study to its end, and returns the exit status."""
    mark = new_mark()
    command = snakemake_command(config, cores=cores, flags=flags, mark=mark)
    output = _Output(shows_log=show_log)
    if "--all-temp" in flags:
        output.take({"line": "warning: --all-temp is ignored, since it would delete the report"})
    ours, theirs = socket.socketpair()
    # With a safe path, no process of the run takes a file in the working folder for one of Python's modules.
    variables = {SUPERVISOR_VARIABLE: str(theirs.fileno()), MARK_VARIABLE: mark, "PYTHONSAFEPATH": "1"}
    with theirs:
        child = subprocess.Popen(
            command, env=os.environ | variables, pass_fds=[theirs.fileno()], stderr=subprocess.PIPE
        )

    def stop(_number: int, _frame: object) -> None:
        output.is_stopping = True
        # Snakemake would answer SIGTERM by waiting for every running job.
        child.send_signal(signal.SIGUSR1)
        # It is repeated, since the main thread sleeps on if a signal reaches another.
        signal.setitimer(signal.ITIMER_REAL, _SECONDS_BETWEEN_SIGNALS)

    # Under nohup, or in the background of a script, the run is meant to outlive the first two.
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGTERM, signal.SIGALRM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, stop)
    with ours, child:
        for event in _events(ours, child):
            output.take(event)
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    output.end(child.returncode)
    return child.returncode if child.returncode in (0, BAD_INPUT) else FAILED


def snakemake_command(
    config: Path | None, *, cores: str | None, flags: Sequence[str], mark: str
) -> list[str]:
    """`mark` goes into the names of any Slurm jobs, so that they can be cancelled after a kill."""
    root = workflow_root()
    # Snakemake puts the Snakefile's folder on Python's path, and a checkout's root may be the working folder.
    command = [sys.executable, "-m", "snakemake", "--snakefile", str(root / "workflow" / "Snakefile")]
    if config is not None:
        command += ["--configfile", str(config.absolute())]
    has_executor = any(word.startswith(("--profile", "--executor")) for word in flags)
    # On a cluster, --cores would cap the sum over all jobs at what this machine has.
    if cores or not has_executor:
        command += ["--cores", cores or "all"]
    # As flags, since a profile of the user's would take the place of ours.
    profile = yaml.safe_load((root / "workflow" / DEFAULT_PROFILE).read_text(encoding="utf-8"))
    command += [f"--{name}" if value is True else f"--{name}={value}" for name, value in profile.items()]
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--slurm-jobname-prefix", default="fracpipe")
    parser.add_argument("--all-temp", action="store_true")
    given, others = parser.parse_known_args(flags)
    return [
        *command,
        f"--slurm-jobname-prefix={given.slurm_jobname_prefix[:_LONGEST_PREFIX]}-{mark}",
        *others,
    ]


def _events(channel: socket.socket, child: "subprocess.Popen[bytes]") -> Iterator[dict[str, Any]]:
    """Until the child has ended. Its standard error comes as events too."""
    assert child.stderr
    unread = b""
    with selectors.DefaultSelector() as selector:
        selector.register(channel, selectors.EVENT_READ)
        selector.register(child.stderr, selectors.EVENT_READ)
        # A helper process of the child's may outlive it, and keep standard error open.
        while (ready := selector.select(0.05)) or child.poll() is None:
            for source, _ in ready:
                data = os.read(source.fd, 2**16)
                if not data:
                    selector.unregister(source.fileobj)
                elif source.fileobj is channel:
                    *lines, unread = (unread + data).split(b"\n")
                    yield from map(json.loads, lines)
                else:
                    yield {"text": data}


class _Output:
    """Holds all back until the child names its log. It never does if it only lists, or refuses the study."""

    def __init__(self, *, shows_log: bool) -> None:
        self.is_stopping = False
        self._passes_through = shows_log
        self._held: list[dict[str, Any]] = []
        self._complaints: list[str] = []
        self._display: Any = None
        self._log = Path()

    def take(self, event: dict[str, Any]) -> None:
        if self._passes_through:
            _write(event.get("text", b""))
        elif self._display:
            self._show(event)
        elif "log" in event:
            self._begin(event["log"])
        else:
            self._held.append(event)

    def end(self, status: int) -> None:
        was_stopped = self.is_stopping and status != 0
        if self._display:
            if status < 0 and not was_stopped:
                self._display.read(f"error: Snakemake was ended by {signal.Signals(-status).name}")
            if was_stopped or status < 0:
                self._display.read(f"done: {STOPPED_EARLY}")
            elif status and not self._display.has_shown_an_error:
                for complaint in self._complaints:
                    self._display.read(f"error: {complaint}")
            self._display.sum_up(Path(os.path.relpath(self._log)))
        elif was_stopped and not self._passes_through:
            _write(f"{STOPPED_EARLY}\n".encode())
        elif any(event.get("line", "").startswith("error: ") for event in self._held):
            _write(
                "".join(f"{event['line']}\n" for event in self._held if "line" in event).encode(
                    errors="replace"
                )
            )
        else:
            self._begin(None)

    def _begin(self, log: str | None) -> None:
        if log is None:
            self._passes_through = True
        else:
            from rich.console import Console

            from fracpipe.study.display import Display

            self._log = Path(log)
            with suppress(OSError):
                self._log.parent.mkdir(parents=True, exist_ok=True)
            self._display = Display(Console(stderr=True))
        for event in self._held:
            self.take(event)
        self._held.clear()

    def _show(self, event: dict[str, Any]) -> None:
        if "text" in event:
            # An error must still show when the disk is full.
            with suppress(OSError), self._log.open("ab") as log:
                log.write(event["text"])
        elif self.is_stopping:
            # Snakemake takes an interrupted job for a failed one.
            return
        elif "bar" in event:
            self._display.update(**event["bar"])
        elif "complaint" in event:
            self._complaints.append(event["complaint"])
        else:
            self._display.read(event["line"])


def _write(text: bytes) -> None:
    with suppress(OSError):
        sys.stderr.buffer.write(text)
        sys.stderr.flush()
