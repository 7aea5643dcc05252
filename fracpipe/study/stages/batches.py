"""Work on many graphs, of which the small ones travel together and each may fail alone."""

import math
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeVar

from fracpipe.study.cluster.client import Workers
from fracpipe.study.failures import reason_for
from fracpipe.study.progress import Progress
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Receipt

Work = TypeVar("Work")

_MOST_GRAPHS_PER_BATCH = 32
_FEWEST_BATCHES = 64
# A batch takes so many graphs that their needs of memory add up to this, which is a second's work or so.
_MOST_BYTES_PER_BATCH = 2**28


def in_batches(
    workers: Workers,
    function: Callable[[Work], Any],
    works: Mapping[GraphFolder, Work],
    needs: Mapping[GraphFolder, int],
    *,
    stage: str,
    extra_bytes: int = 0,
) -> Iterator[tuple[GraphFolder, Any]]:
    """Each graph with `function(work)`, or with the exception that ended its task.

    A task declares the bytes that its graph `needs`, and `extra_bytes`.
    """
    batches = list(_batches(needs))
    progress = Progress()
    done = 0
    while batches:
        pending = {}
        for batch in batches:
            resources = workers.admission(needs[batch[0]] + extra_bytes)
            own = [works[folder] for folder in batch]
            pending[workers.submit(run_batch, function, own, resources=resources)] = batch
        batches = []
        for future, result in workers.completed(pending):
            batch = pending[future]
            has_failed = isinstance(result, BaseException)
            if has_failed and len(batch) > 1:
                # One of them killed its workers. Alone, each of the others is spared.
                batches += [[folder] for folder in batch]
                continue
            yield from zip(batch, [result] if has_failed else result, strict=True)
            done += len(batch)
            progress.update(f"{stage}: {done} of {len(works)} graphs done")


def run_batch(function: Callable[[Work], Any], works: list[Work]) -> list[Any]:
    return list(map(function, works))


def or_failure(folder: GraphFolder, stage: str, action: Callable[..., Receipt], *arguments: Any) -> Receipt:
    """The action's receipt, or one with the reason why it failed. The traceback goes to the stage's log."""
    try:
        return action(*arguments)
    except Exception as error:
        with suppress(OSError):
            folder.log(stage).parent.mkdir(parents=True, exist_ok=True)
            folder.log(stage).write_text(traceback.format_exc(), encoding="utf-8")
        return Receipt(failure=reason_for(error, folder.root))


def _batches(needs: Mapping[GraphFolder, int]) -> Iterator[list[GraphFolder]]:
    """The largest first, so that the workers finish together."""
    ordered = sorted(needs, key=lambda folder: -needs[folder])
    most = min(_MOST_GRAPHS_PER_BATCH, math.ceil(len(ordered) / _FEWEST_BATCHES))
    while ordered:
        count = max(1, min(most, _MOST_BYTES_PER_BATCH // (needs[ordered[0]] + 1)))
        yield ordered[:count]
        ordered = ordered[count:]
