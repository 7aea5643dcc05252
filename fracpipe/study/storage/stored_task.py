"""A task leaves a receipt for its file, so that a stage which runs again does only what is missing.

A file's name says what it holds, and not from which settings. So before a result of other settings takes its
place, it goes on the shelf, from where it comes back if the study asks for it again.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from fracpipe.study.storage.files import link_file, remove_file
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import (
    Receipt,
    checksums,
    damaged_file,
    fingerprint,
    metadata,
    read_receipt,
    stamp,
    write_receipt,
)

Grid = Mapping[str, list[Any]]


@dataclass(frozen=True)
class StoredTask:
    """The work that makes one file.

    `grid` lists the file's cases along each axis, and `key` covers all else. With `repeat`, nothing that
    was stored counts.
    """

    folder: GraphFolder
    stage: str
    path: Path
    key: str
    grid: Grid = field(default_factory=dict)
    repeat: bool = False

    def finished(self) -> Receipt | None:
        """Its receipt, if the same work was done before. If not, the file's place is free to be written."""
        wanted = self._on_shelf(self.key, self.grid)
        if present := self._sound(self._name):
            name = self._on_shelf(present.key, present.facts.get("grid", {}))
            if name == wanted:
                return None if self.repeat else present
            self._link(present, self.folder.shelf / f"{Path(name).name}{self.path.suffix}", name)
        if self.repeat or not (shelved := self._sound(wanted)):
            return None
        receipt = self._link(shelved, self.path, self._name)
        self._discard(wanted, shelved)
        return receipt

    def nearest(self) -> Receipt | None:
        """Of the same work on other cases, that which has the most of these. Ask `finished` first."""
        receipts = [] if self.repeat else filter(None, map(self._sound, self._names_on_other_grids()))
        return max(receipts, key=lambda other: _overlap(other.facts["grid"], self.grid), default=None)

    def file_of(self, receipt: Receipt) -> Path:
        return self.folder.root / next(iter(receipt.files))

    def finish(self, **facts: Any) -> Receipt:
        receipt = Receipt(stamp(self.folder, [self.path]), facts | {"grid": self.grid}, key=self.key)
        write_receipt(self.folder, self._name, receipt)
        for name in self._names_on_other_grids() if self.grid else ():
            other = read_receipt(self.folder, name)
            if other and all(
                set(values) <= set(self.grid[axis]) for axis, values in other.facts["grid"].items()
            ):
                self._discard(name, other)
        return receipt

    @property
    def _name(self) -> str:
        return f"{self.stage}/{self.path.stem}"

    def _on_shelf(self, key: str | None, grid: Grid) -> str:
        return f"{self._name}.{key}.{fingerprint(grid)[:12]}"

    def _names_on_other_grids(self) -> Iterator[str]:
        pattern = self.folder.receipt(f"{self._name}.{self.key}.*")
        return (f"{self.stage}/{path.stem}" for path in sorted(pattern.parent.glob(pattern.name)))

    def _sound(self, name: str) -> Receipt | None:
        receipt = read_receipt(self.folder, name)
        return receipt if receipt and not damaged_file(self.folder, receipt) else None

    def _link(self, receipt: Receipt, path: Path, name: str) -> Receipt:
        """The file stays where it is too, so the tables of the last run still find it."""
        link_file(self.file_of(receipt), path)
        stamped = metadata(path), checksums(receipt.files)[0]
        moved = replace(receipt, files={path.relative_to(self.folder.root).as_posix(): stamped})
        write_receipt(self.folder, name, moved)
        return moved

    def _discard(self, name: str, receipt: Receipt) -> None:
        remove_file(self.file_of(receipt))
        remove_file(self.folder.receipt(name))


def _overlap(grid: Grid, other: Grid) -> int:
    return math.prod(len(set(values) & set(other[axis])) for axis, values in grid.items())
