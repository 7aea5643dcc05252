"""What `fracpipe run` shows: one progress display, the first notices and errors, and a summary."""

import re
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Column

from fracpipe.output import printable

_KINDS = ("progress", "notice", "warning", "error", "done")
_MOST_LINES_OF_A_KIND = 10
_SECONDS_BETWEEN_LINES = 10, 600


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
        if console.is_interactive:
            self.bar.start()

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

    @property
    def has_shown_an_error(self) -> bool:
        return self._counts["error"] > 0

    def sum_up(self, log: Path) -> None:
        if self.bar.live.is_started:
            with suppress(OSError):
                self.bar.stop()
        hidden = self._counts - Counter(dict.fromkeys(_KINDS, _MOST_LINES_OF_A_KIND))
        more = " and ".join(f"{count:,} more {kind}{'s' * (count > 1)}" for kind, count in hidden.items())
        for line in (*dict.fromkeys(self._summary), f"The log is {log}{f', with {more}' if more else ''}"):
            self._print(line)

    def _print(self, line: str) -> None:
        # Even with nobody to read it, the run goes on. Rich answers a closed pipe with SystemExit.
        with suppress(OSError, SystemExit):
            self._console.out(printable(line), highlight=False)
