"""What the command line says on standard error."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from fracpipe.output import printable
from fracpipe.spelling import respelled

_OPPOSITES = {"directed": "--undirected", "weighted": "--unweighted"}


def say(kind: str, message: str) -> None:
    print(f"fracpipe: {kind}: {printable(with_flags(message))}", file=sys.stderr)


def with_flags(message: str) -> str:
    return respelled(message, _as_flag)


def _as_flag(name: str, value: object) -> str:
    flag = f"--{name.replace('_', '-')}"
    if value is None or value is True:
        return flag
    if value is False:
        return _OPPOSITES.get(name, f"--no-{name}")
    text = ",".join(map(str, value)) if isinstance(value, tuple) else str(value)
    return f"{flag} {shlex.quote(text)}"


@contextmanager
def working(task: str) -> Iterator[Callable[[str], None]]:
    """On a terminal, show a task and its running time. Yields a function that adds how far it has come."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = SpinnerColumn(), TextColumn("{task.description}", markup=False), TimeElapsedColumn()
    display = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    # Under a cap on memory, the thread that redraws it may not start. The work can do without.
    with suppress(RuntimeError):
        display.start()
    try:
        shown = display.add_task(task, total=None)
        yield lambda state: display.update(shown, description=f"{task}: {state}")
    finally:
        display.stop()
