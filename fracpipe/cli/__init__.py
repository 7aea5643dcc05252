"""The command line."""

import atexit
import gc
import os
import sys
import warnings
from contextlib import suppress
from typing import Any

from fracpipe.errors import FracpipeError, FracpipeWarning

_BAD_INPUT = 2
# What a shell reports for a program that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_PIPE_CLOSED = 141
# Python's default is 700 or 2,000. Collecting that often makes the imports, which are most of a short
# command, take a tenth longer.
_ALLOCATIONS_BETWEEN_COLLECTIONS = 20_000


def main() -> None:
    """Run a command. Exit status: 0 done, 1 not converged or not verified, 2 bad input."""
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    # Nor need the collector go through all modules at exit.
    atexit.register(gc.freeze)
    try:
        _run()
    except KeyboardInterrupt:
        _end_at_once()


def _end_at_once() -> None:
    """After Ctrl-C, an ordinary exit would have to wait for a dense decomposition that is under way."""
    with suppress(OSError):
        sys.stdout.flush()
    os._exit(_INTERRUPTED)


def _run() -> None:
    from fracpipe.cli.app import app
    from fracpipe.cli.messages import say

    def show_notice(message: Warning | str, *_: Any, **__: Any) -> None:
        say("notice", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", FracpipeWarning)
        warnings.showwarning = show_notice
        try:
            app(prog_name="fracpipe")
        except (FracpipeError, OSError) as error:
            say("error", str(error))
            sys.exit(_BAD_INPUT)
        except MemoryError:
            say("error", "this machine has too little memory for that")
            sys.exit(_BAD_INPUT)
        except SystemExit as ending:
            if ending.code == _INTERRUPTED:
                _end_at_once()
            # Typer answers a closed pipe with status 1, which here would mean "not converged".
            if isinstance(ending.__context__, BrokenPipeError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                sys.exit(_PIPE_CLOSED)
            raise
