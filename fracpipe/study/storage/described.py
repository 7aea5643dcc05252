"""The files that a folder's tables describe. A later run replaces those one by one, and the tables last."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fracpipe.study.storage.files import sha256_of
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import (
    Folder,
    Receipt,
    Stamps,
    is_intact,
    metadata,
    read_receipt,
    receipt_in,
)


def description(stages: Iterable[tuple[Folder, str]]) -> dict[str, Any]:
    """The facts for the tables' receipt: the files of each of these stages, by the path of its receipt."""
    return {
        folder.receipt(stage).relative_to(folder.root).as_posix(): receipt.files
        for folder, stage in stages
        if (receipt := read_receipt(folder, stage))
    }


class DescribedFiles:
    """As they were when this was made. It knows no file of a folder that has no receipts."""

    def __init__(self, layout: Layout) -> None:
        self._root = layout.root
        tables = read_receipt(layout, "tables") or Receipt()
        stages = tables.facts | {layout.receipt("tables").relative_to(layout.root).as_posix(): tables.files}
        self._known = {name: (receipt, files[name]) for receipt, files in stages.items() for name in files}
        self._receipts: dict[Path, tuple[str, Stamps]] = {}

    def was_replaced(self, path: Path) -> bool:
        """Whether a later run has changed the file. An edit by anyone else leaves its receipt as it was."""
        if (name := self._name(path)) not in self._known:
            return False
        receipt, stamp = self._known[name]
        now = self._listed_now(self._root / receipt).get(name)
        return not (now and now[1] == stamp[1]) and not is_intact(path, stamp)

    def checksum(self, path: Path) -> str:
        """The file's present checksum, which is computed only if the file has been touched."""
        if known := self._known.get(self._name(path)):
            _, (recorded, sha256) = known
            if metadata(path) == recorded:
                return sha256
        return sha256_of(path)

    def _name(self, path: Path) -> str:
        return path.relative_to(self._root).as_posix()

    def _listed_now(self, receipt: Path) -> Stamps:
        # One receipt may list thousands of files, so it is read again only when it has changed.
        now = metadata(receipt)
        if receipt not in self._receipts or self._receipts[receipt][0] != now:
            self._receipts[receipt] = now, (receipt_in(receipt) or Receipt()).files
        return self._receipts[receipt][1]
