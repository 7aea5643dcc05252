"""What the command line says on standard error."""

import ast
import re
import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from fracpipe.output import printable

_SWITCHES = {
    "directed=False": "--undirected",
    "directed=True": "--directed",
    "weighted=False": "--unweighted",
    "header=True": "--header",
    "header=False": "--no-header",
    "offset=True": "--offset",
    "growth=True": "--growth",
    "loops=True": "--loops",
    "loops=False": "--no-loops",
}
_OPTION = re.compile(r"`([a-z_]+)=([^`]*)`")


def say(kind: str, message: str) -> None:
    print(f"fracpipe: {kind}: {printable(with_flags(message))}", file=sys.stderr)


def with_flags(message: str) -> str:
    """The library's messages spell an option as Python does."""
    return _OPTION.sub(_as_flag, message)


def _as_flag(option: re.Match[str]) -> str:
    name, value = option[1], option[2]
    if switch := _SWITCHES.get(f"{name}={value}"):
        return switch
    flag = f"--{name.replace('_', '-')}"
    try:
        given = ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return f"{flag} {value}".strip()
    text = ",".join(map(str, given)) if isinstance(given, tuple) else str(given)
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
