"""Whole files, and their checksums."""

import hashlib
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fracpipe.output import replacing
from fracpipe.study.storage.fencing import check_claim


@contextmanager
def storing(path: Path, originals: Collection[Path] = ()) -> Iterator[Path]:
    """A temporary file, which takes the place of `path` if the run still holds the folder by then."""
    check_claim()
    path.parent.mkdir(parents=True, exist_ok=True)
    # A study writes thousands of files, and its receipts find any that a power cut has left short.
    with replacing(path, sync=False, originals=originals) as partial:
        yield partial
        check_claim()


def write_file(path: Path, content: bytes | str, originals: Collection[Path] = ()) -> None:
    with storing(path, originals) as partial:
        partial.write_bytes(
            content.encode(errors="backslashreplace") if isinstance(content, str) else content
        )


def copy_file(original: Path | str, copy: Path) -> None:
    """The copy is no more readable than the original."""
    with (
        Path(original).open("rb") as source,
        storing(copy, [Path(original)]) as partial,
        partial.open("wb") as target,
    ):
        shutil.copyfileobj(source, target)


def link_file(original: Path, copy: Path) -> None:
    """As `copy_file`, but at no cost where the file system has hard links."""
    with storing(copy) as partial:
        try:
            partial.hardlink_to(original)
        except OSError:
            shutil.copy(original, partial)


def sha256_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sha256_if_readable(name: str | None) -> str | None:
    """A user's file that cannot be read is for `fetch` to report, as the failure of one graph."""
    return sha256_of(Path(name)) if name and os.access(name, os.R_OK) else None


def remove_file(path: Path) -> None:
    check_claim()
    path.unlink(missing_ok=True)


def remove_others(folder: Path, kept: Iterable[Path]) -> None:
    """Deletes the folder's files but for `kept`, and for any that another process is still writing."""
    for path in set(folder.glob("*")) - set(kept):
        if path.is_file() and not path.name.startswith(".partial-"):
            remove_file(path)
