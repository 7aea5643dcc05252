"""A receipt says how one stage ended, and vouches for the files that it wrote.

Receipts are the rules' outputs. A stage that fails still leaves one, so that the other graphs and the
report go on. The next command discards it, as it does one with another key, or whose files are damaged.

Each task of a stage leaves a receipt too, so that a stage that runs again does only what is missing.
"""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fracpipe.study.storage.files import sha256_of, write_file
from fracpipe.study.storage.layout import GraphFolder, Layout

if TYPE_CHECKING:
    from pydantic import BaseModel

Folder = GraphFolder | Layout
Stamps = dict[str, tuple[str, str]]


@dataclass(frozen=True)
class Receipt:
    """`key` is a fingerprint of all that the files depend on."""

    files: Stamps = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    failure: str | None = None
    key: str | None = None

    def digest(self) -> str:
        """A fingerprint of all that a later stage can see."""
        return fingerprint(
            dict(zip(self.files, checksums(self.files), strict=True)), self.facts, self.failure
        )


@dataclass(frozen=True)
class StoredTask:
    """The work that makes one file."""

    folder: GraphFolder
    stage: str
    path: Path
    key: str

    @property
    def receipt(self) -> Path:
        return self.folder.receipt(self._name)

    def finished(self) -> Receipt | None:
        """Its receipt, if the same work was done before and the file is sound."""
        return kept_receipt(self.folder, self._name, self.key)

    def finish(self, *other_files: Path, **facts: Any) -> Receipt:
        receipt = Receipt(stamp(self.folder, [self.path, *other_files]), facts, key=self.key)
        write_receipt(self.folder, self._name, receipt)
        return receipt

    @property
    def _name(self) -> str:
        return f"{self.stage}/{self.path.stem}"


def fingerprint(*values: Any) -> str:
    """Of values that JSON can hold, or that have an exact `repr`."""
    return hashlib.sha256(json.dumps(values, sort_keys=True, default=repr).encode()).hexdigest()[:32]


def portable(settings: "BaseModel", **selection: Any) -> dict[str, Any]:
    """Settings for a key. A user's file counts by its name, since its folder differs between machines."""

    def shortened(value: Any, key: str = "") -> Any:
        if isinstance(value, dict):
            return {name: shortened(item, name) for name, item in value.items()}
        if isinstance(value, list):
            return list(map(shortened, value))
        return (
            Path(value).name if key in ("path", "file", "nodes", "rule") and isinstance(value, str) else value
        )

    return shortened(settings.model_dump(exclude_none=True, **selection))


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
