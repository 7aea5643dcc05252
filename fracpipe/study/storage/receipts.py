"""A receipt says how one stage ended, and vouches for the files that it wrote.

A stage that fails still leaves one, so that the other graphs and the report go on. The next command does that
stage again, as it does one with another key, or whose files are damaged.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from fracpipe.study.storage.files import sha256_of, write_file
from fracpipe.study.storage.layout import GraphFolder, Layout

Folder = GraphFolder | Layout
Stamps = dict[str, tuple[str, str]]


@dataclass(frozen=True)
class Receipt:
    """`key` is a fingerprint of all that the files depend on. `flag` is the key in its job's output."""

    files: Stamps = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    failure: str | None = None
    key: str | None = None
    flag: str | None = None

    def digest(self) -> str:
        """A fingerprint of all that a later stage can see."""
        return fingerprint(
            dict(zip(self.files, checksums(self.files), strict=True)), self.facts, self.failure
        )


def fingerprint(*values: Any) -> str:
    """Of values that JSON can hold, or that have an exact `repr`."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=repr).encode()).hexdigest()[:32]


def checksums(files: Stamps) -> list[str]:
    return [sha256 for _, sha256 in files.values()]


def stamp(folder: Folder, paths: Iterable[Path]) -> Stamps:
    """Each file's metadata and checksum, by its path in the results folder."""
    return {path.relative_to(folder.root).as_posix(): (metadata(path), sha256_of(path)) for path in paths}


def write_receipt(folder: Folder, stage: str, receipt: Receipt) -> None:
    write_file(folder.receipt(stage), json.dumps(vars(receipt)))


def read_receipt(folder: Folder, stage: str) -> Receipt | None:
    return receipt_in(folder.receipt(stage))


def receipt_in(path: Path) -> Receipt | None:
    try:
        return Receipt(**json.loads(path.read_bytes()))
    except (OSError, ValueError, TypeError):
        return None


def kept_receipt(folder: Folder, name: str, key: str) -> Receipt | None:
    receipt = read_receipt(folder, name)
    return receipt if receipt and receipt.key == key and not damaged_file(folder, receipt) else None


def facts_of(folder: Folder, stage: str) -> dict[str, Any]:
    """What a stage found out; nothing if it has not run or has failed."""
    return (read_receipt(folder, stage) or Receipt()).facts


def failure_of(folder: Folder, stage: str) -> str | None:
    return (read_receipt(folder, stage) or Receipt()).failure


def damaged_file(folder: Folder, receipt: Receipt) -> Path | None:
    """The first file that is missing, or is not what the stage wrote."""
    paths = (
        folder.root / name for name, old in receipt.files.items() if not is_intact(folder.root / name, old)
    )
    return next(paths, None)


def is_intact(path: Path, stamped: tuple[str, str]) -> bool:
    return metadata(path) == stamped[0] or (path.is_file() and sha256_of(path) == stamped[1])


def metadata(path: Path) -> str:
    """While this stays the same, a file need not be read again. Unlike its mtime, no copy preserves it."""
    try:
        status = path.stat()
    except OSError:
        return "missing"
    return f"{status.st_size} {status.st_ctime_ns}"
