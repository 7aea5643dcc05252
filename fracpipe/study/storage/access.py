"""The files of a finished study, whether they lie in its results folder or in its archive."""

import io
import math
import os
import warnings
import zipfile
import zlib
from collections.abc import Collection, Mapping
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import Any, BinaryIO

import pandas as pd

from fracpipe.errors import FracpipeError, FracpipeWarning
from fracpipe.study.storage.described import DescribedFiles
from fracpipe.study.storage.layout import Layout

RESULTS_IN_ARCHIVE = "data/results"
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError)


class _UnheldFile(io.RawIOBase):
    """Open only during a read, so that the file can be replaced on Windows and no fork shares its offset."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._position = 0

    def seekable(self) -> bool:
        return True

    def tell(self) -> int:
        return self._position

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with self._path.open("rb", buffering=0) as file:
            file.seek(self._position)
            self._position = file.seek(offset, whence)
        return self._position

    def read(self, size: int = -1) -> bytes:
        with self._path.open("rb") as file:
            file.seek(self._position)
            content = file.read(size)
        self._position += len(content)
        return content


@lru_cache(maxsize=4)
def _listed_zip(path: Path, _version: tuple[int, ...]) -> zipfile.ZipFile:
    """Listing the members again for each one that is read would be quadratic in a cohort's size."""
    return zipfile.ZipFile(_UnheldFile(path))


class StudyFiles:
    def __init__(self, path: Path) -> None:
        if not path.exists():
            raise FracpipeError(f"there is no results folder or archive {path}")
        self._given, self.path = path, path.absolute()
        self._described = DescribedFiles(Layout(self.path))

    def place(self, name: Path | str) -> str:
        return f"{name} in {self._given}"

    def open(self, name: Path | str) -> Path | BinaryIO:
        if self.path.is_dir():
            return self._in_folder(name)
        content = io.BytesIO(self.read(name))
        content.name = self.place(name)
        return content

    def read(self, name: Path | str) -> bytes:
        try:
            if self.path.is_dir():
                return self._in_folder(name).read_bytes()
            status = self.path.stat()
            archive = _listed_zip(
                self.path, (status.st_ino, status.st_size, status.st_ctime_ns, status.st_mtime_ns)
            )
            return archive.read(f"{RESULTS_IN_ARCHIVE}/{inner_path(name)}")
        except (FileNotFoundError, KeyError):
            raise FracpipeError(f"{self._given} does not hold a finished study: it has no {name}") from None
        except (OSError, *ZIP_ERRORS) as error:
            raise FracpipeError(f"cannot read {self.place(name)}: {error}") from None

    def table(self, name: Path, types: Mapping[str, Any], added: Collection[str] = ()) -> pd.DataFrame:
        """A CSV file with the columns of `types`. Those `added` by a later release than its own are empty."""
        content = io.BytesIO(self.read(name))
        # Cases are looked up by value, and Python's own parser is exact to the last bit.
        exact = {column: lambda text: float(text or "nan") for column, kind in types.items() if kind is float}
        others = {column: kind for column, kind in types.items() if column not in exact}
        try:
            table = pd.read_csv(
                content,
                dtype=others,
                converters=exact,
                # A graph may be called "NA" or "007".
                keep_default_na=False,
                na_values={column: [""] for column, kind in others.items() if kind is not str},
            )
        except (ValueError, TypeError) as error:
            raise FracpipeError(f"{self.place(name)} is damaged: {error}") from None
        for column in added:
            if column not in table:
                table[column] = "" if types[column] is str else math.nan
        if missing := [column for column in types if column not in table]:
            raise FracpipeError(f"{self.place(name)} is damaged: it has no column {missing[0]}")
        # Without a row, pandas cannot see what the converters give.
        return table.astype(dict.fromkeys(exact, float)) if table.empty else table

    def _in_folder(self, name: Path | str) -> Path:
        path = self.path / inner_path(name)
        if self._described.was_replaced(path) and path.exists():
            message = (
                f"{self.place(name)} is from a later run than the tables, and may belong to another study; "
                "run the study to its end, and load it again"
            )
            warnings.warn(message, FracpipeWarning, stacklevel=4)
        return path


def inner_path(name: Path | str) -> PurePosixPath:
    """A stored relative path, unless it would lead out of its folder."""
    path = PurePosixPath(name.as_posix() if isinstance(name, Path) else name)
    if path.is_absolute() or ".." in path.parts or not path.parts:
        raise FracpipeError(f"the stored path {str(name)!r} leads out of its folder")
    return path
