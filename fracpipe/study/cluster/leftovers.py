"""Records of what a run holds outside its own processes: batch jobs, and key files.

Each is recorded before it is used, and cleared by its record: at the run's end, or after a `kill -9` by the
next run that holds the folder's lock.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from pathlib import Path

from fracpipe.output import replacing
from fracpipe.study.cluster.listings import MarkedJobs, new_mark
from fracpipe.study.failures import ClusterError
from fracpipe.study.progress import say

KEY_FILES = ".key-*.pem"
_RECORDS = ".held-*.json"


@contextmanager
def recorded(held: MarkedJobs | Path, logs: Path) -> Iterator[None]:
    """The jobs are cancelled, or the key is deleted, when the block ends."""
    record = logs.absolute() / _RECORDS.replace("*", new_mark())
    facts = {"key": str(held)} if isinstance(held, Path) else {"jobs": asdict(held)}
    logs.mkdir(parents=True, exist_ok=True)
    with replacing(record, sync=False) as temporary:
        temporary.write_text(json.dumps(facts | {"record": str(record)}), encoding="utf-8")
    try:
        yield
    finally:
        _clear(held, record)


def clear_leftovers(logs: Path) -> None:
    """Cancels the jobs and deletes the keys that earlier runs have left."""
    for record in sorted(logs.rglob(_RECORDS)):
        if count := _clear(_read(record), record):
            say(f"notice: cancelled {count} job{'s' * (count > 1)} that an earlier run had left")
    # These keys were moved or copied with the folder, or left by a release that kept no records.
    for key in logs.rglob(KEY_FILES):
        key.unlink(missing_ok=True)


def _read(record: Path) -> MarkedJobs | Path | None:
    with suppress(OSError, ValueError, LookupError, TypeError):
        facts = json.loads(record.read_text(encoding="utf-8"))
        original = Path(facts["record"])
        # A copy of a folder has no claim on what the original's run holds, which may still be working.
        if original.exists() and not original.samefile(record):
            return None
        if "jobs" in facts:
            return MarkedJobs(**facts["jobs"])
        if (key := Path(facts["key"])).match(KEY_FILES):
            return key
    return None


def _clear(held: MarkedJobs | Path | None, record: Path) -> int:
    """The number of jobs that it cancelled. The record stays for as long as they may."""
    count = 0
    if isinstance(held, MarkedJobs):
        try:
            count = held.cancel()
        except ClusterError as error:
            say(
                f"notice: jobs with {held.mark} in their names may be left, since {error}; "
                f"each run tries again to cancel them, unless you delete {record}"
            )
            return 0
    elif held:
        with suppress(OSError):
            held.unlink()
    record.unlink(missing_ok=True)
    return count
