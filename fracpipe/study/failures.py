"""A run's exit statuses, and the reason that a table shows for an exception."""

from pathlib import Path

from fracpipe.errors import FracpipeError

FAILED = 1
BAD_INPUT = 2


class ClusterError(FracpipeError):
    """The cluster is at fault and not the graph, so the job fails and leaves no receipt."""


def reason_for(error: BaseException, results: Path) -> str:
    """One line, with paths relative to the results folder, since tables are passed on to others."""
    text = str(error) if isinstance(error, FracpipeError | OSError) else f"{type(error).__name__}: {error}"
    return relative_to(results, text)


def relative_to(results: Path, text: str) -> str:
    for prefix in (results.resolve(), results.absolute()):
        text = text.replace(f"{prefix}/", "")
    return " ".join(text.split())
