"""What every Snakemake job does around its stage: the log, the notices and the receipt."""

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace

from fracpipe.errors import FracpipeError
from fracpipe.study.failures import ClusterError, reason_for
from fracpipe.study.progress import say
from fracpipe.study.runner.lock import under_inherited_claim
from fracpipe.study.runner.signals import STOP_VARIABLE
from fracpipe.study.runner.stage_keys import Stage, StoredStages
from fracpipe.study.storage.fencing import LockLost
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Receipt, failure_of, kept_receipt, write_receipt

_INTERRUPTED = 130
# Another machine would round these differently, and every run that builds on them would be lost.
_SINGLE_TASKS = ("component", "spectrum")


def run_stage(stage: Stage, work: Callable[[], Receipt]) -> None:
    """Does the work, unless an earlier stage is another study's, and leaves a receipt with the key."""
    if STOP_VARIABLE in os.environ:
        sys.exit(_INTERRUPTED)
    with _plain_errors(), under_inherited_claim(stage.folder.root):
        stored = StoredStages()
        stored.require(stage.before)
        key = stored.key(stage)
        # Snakemake has deleted the receipt, perhaps for no better reason than a file's time.
        spare = f"{stage.name}/whole" if stage.name in _SINGLE_TASKS else None
        receipt = (spare and kept_receipt(stage.folder, spare, key)) or replace(work(), key=key)
        if spare and not receipt.failure:
            write_receipt(stage.folder, spare, receipt)
        write_receipt(stage.folder, stage.name, receipt)


def run_graph_stage(
    stage: Stage,
    work: Callable[[GraphFolder], Receipt],
    *,
    on_failure: Callable[[GraphFolder, str], None] = lambda folder, reason: None,
) -> None:
    """As `run_stage`, but a failure, here or in the stage before, goes into the receipt."""
    folder = stage.folder
    assert isinstance(folder, GraphFolder)

    def attempt() -> Receipt:
        failure = failure_of(folder, stage.before[-1].name) if stage.before else None
        if failure is None:
            try:
                with warnings.catch_warnings():
                    warnings.showwarning = lambda message, *_, **__: _tell(folder, stage.name, f"{message}")
                    return work(folder)
            # A job that fails outright is retried by Snakemake, on a cluster with more memory.
            except (MemoryError, ClusterError, LockLost):
                raise
            except Exception as error:
                failure = f"{stage.name}: {reason_for(error, folder.root)}"
                _log(folder, stage.name, traceback.format_exc())
        on_failure(folder, failure)
        return Receipt(failure=failure)

    run_stage(stage, attempt)


@contextmanager
def _plain_errors() -> Iterator[None]:
    """Ends the job with one line where a traceback would not help."""
    try:
        yield
    except (FracpipeError, OSError) as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit("error: out of memory")
    except KeyboardInterrupt:
        sys.exit(_INTERRUPTED)


def _tell(folder: GraphFolder, stage: str, notice: str) -> None:
    say(f"notice: {folder.name}: {notice}")
    _log(folder, stage, notice)


def _log(folder: GraphFolder, stage: str, text: str) -> None:
    # On a full disk, the error worth telling is the next one, which names its file.
    with suppress(OSError), folder.log(stage).open("a", encoding="utf-8") as log:
        print(text, file=log)
