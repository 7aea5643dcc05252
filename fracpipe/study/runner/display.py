"""What `fracpipe run` shows: one progress display, the first notices and errors, and a summary.

Standard error, which Snakemake and all its jobs share, goes to a log. Lines that begin with one of `_KINDS`
are picked from it on the way.
"""

import logging
import os
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column
from snakemake.logging import logger
from snakemake_interface_logger_plugins.common import LogEvent

from fracpipe.output import printable
from fracpipe.study.progress import say
from fracpipe.study.runner.signals import is_stopping

_KINDS = ("progress", "notice", "warning", "error", "done")
_MOST_LINES_OF_A_KIND = 10
_SECONDS_BETWEEN_LINES = 10, 600
# These only repeat that a job has failed.
_ECHOES = ("CalledProcessError", "Exiting because a job")
_END = b"\0fracpipe\0\n"


class Display:
    """A bar on a terminal. Elsewhere, a line now and then, and less often as the run goes on."""

    def __init__(self, console: Console) -> None:
        self._console = console
        state = TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1))
        columns = BarColumn(20), MofNCompleteColumn(), TimeElapsedColumn(), state
        self.bar = Progress(
            *columns,
            console=console,
            expand=True,
            transient=True,
            redirect_stderr=False,
            refresh_per_second=2,
        )
        self._task = self.bar.add_task("Planning", total=None)
        self._began = self._last_line = time.monotonic()
        self._seen: set[str] = set()
        self._counts: Counter[str] = Counter()
        self._summary: list[str] = []

    def update(self, **fields: Any) -> None:
        self.bar.update(self._task, **fields)
        now, (least, most) = time.monotonic(), _SECONDS_BETWEEN_LINES
        pause = min(max(least, (now - self._began) / 4), most)
        if not self._console.is_interactive and now - self._last_line >= pause:
            self._last_line, task = now, self.bar.tasks[0]
            self._print(
                f"[{now - self._began:.0f} s, {int(task.completed)} of {task.total} steps] {task.description}"
            )

    def read(self, line: str) -> None:
        kind, _, text = line.partition(": ")
        if kind == "progress":
            # One step may hold a thousand graphs, so its own count moves the bar within the step.
            count = re.search(r": (\d+) of (\d+) ", text)
            share = int(count[1]) / (int(count[2]) + 1) if count else 0
            self.update(description=printable(text), completed=int(self.bar.tasks[0].completed) + share)
        elif kind == "done":
            self._summary.append(text)
        elif kind in _KINDS and line not in self._seen:
            self._seen.add(line)
            self._counts[kind] += 1
            if self._counts[kind] <= _MOST_LINES_OF_A_KIND:
                self._print(line)

    def sum_up(self, log: Path) -> None:
        hidden = self._counts - Counter(dict.fromkeys(_KINDS, _MOST_LINES_OF_A_KIND))
        more = " and ".join(f"{count:,} more {kind}{'s' * (count > 1)}" for kind, count in hidden.items())
        for line in (*self._summary, f"The log is {log}{f', with {more}' if more else ''}"):
            self._print(line)

    def _print(self, line: str) -> None:
        # Even with nobody to read it, the jobs' output must keep flowing.
        with suppress(OSError):
            self._console.out(printable(line), highlight=False)


class _SnakemakeEvents(logging.Handler):
    def __init__(self, display: Display) -> None:
        super().__init__()
        self._display = display
        self._steps: dict[int, str] = {}

    def emit(self, record: Any) -> None:
        event, text = getattr(record, "event", None), " ".join(str(record.msg).split())
        if event == LogEvent.RUN_INFO and hasattr(record, "stats"):
            self._display.update(total=record.stats["total"])
        elif event == LogEvent.PROGRESS:
            self._display.update(completed=record.done, total=record.total)
        elif event == LogEvent.JOB_INFO:
            self._steps[record.jobid] = step = printable(record.rule_msg or record.rule_name)
            self._display.update(description=step)
        elif is_stopping():
            # Snakemake takes an interrupted job for a failed one.
            return
        elif event == LogEvent.JOB_ERROR:
            # Only a batch job has a cause here. Any other has told its own.
            cause = " ".join((record.rule_msg or "").partition("sbatch call:")[0].split())
            logs = [f"see {log}" for log in map(Path, record.log) if log.is_file() and log.stat().st_size]
            step = self._steps.get(record.jobid, record.rule_name)
            say("; ".join(filter(None, [f"error: this step failed: {step}", cause, *logs])))
        elif record.levelno >= logging.WARNING and not any(echo in text for echo in _ECHOES):
            say(f"{'notice' if record.levelno == logging.WARNING else 'error'}: {text}")


def silence(beginning: str) -> None:
    """Drops the messages of Snakemake's that begin so."""
    logger.addFilter(lambda record: not str(record.msg).startswith(beginning))


@contextmanager
def displayed(log: Path) -> Iterator[None]:
    log.parent.mkdir(exist_ok=True)
    # A pipe, and not the log itself, so that an error still shows when the disk is full.
    source, sink = os.pipe()
    with os.fdopen(os.dup(2), "w", encoding=sys.stderr.encoding, errors="backslashreplace") as terminal:
        display = Display(console := Console(file=terminal))
        reader = threading.Thread(target=_copy, args=(os.fdopen(source, "rb"), log, display), daemon=True)
        reader.start()
        os.dup2(sink, 2)
        logger.addHandler(events := _SnakemakeEvents(display))
        try:
            with display.bar if console.is_interactive else nullcontext():
                yield
        finally:
            logger.removeHandler(events)
            sys.stderr.flush()
            os.dup2(terminal.fileno(), 2)
            # The pipe has no end of its own while a helper process of Python's still holds it.
            os.write(sink, _END)
            reader.join()
            display.sum_up(log)


def _copy(lines: Iterable[bytes], log: Path, display: Display) -> None:
    for line in lines:
        if line.endswith(_END):
            return
        with suppress(OSError), log.open("ab") as file:
            file.write(line)
        display.read(line.decode(errors="replace").rstrip())
