"""Opening HDF5 files, each of which carries the version of its format."""

import io
import os
import uuid
from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from fracpipe.errors import FracpipeError
from fracpipe.output import storable
from fracpipe.study.storage.files import storing, write_file
from fracpipe.study.storage.versions import FORMAT_VERSION, check_format

_TEXT = h5py.string_dtype()


@contextmanager
def writing(path: Path, *, in_memory: bool = True, originals: Collection[Path] = ()) -> Iterator[h5py.File]:
    """A new file that appears at `path` only when it is complete, no more readable than `originals`."""
    with (_in_memory if in_memory else _on_disk)(path, originals) as file:
        write_attributes(file, {"format_version": FORMAT_VERSION, "versions": _versions()})
        yield file


# HDF5 copes badly with a full disk, and its file locks fail on some clusters. So it never sees a real file.
@contextmanager
def _in_memory(path: Path, originals: Collection[Path]) -> Iterator[h5py.File]:
    with h5py.File(uuid.uuid4().hex, "w", driver="core", backing_store=False) as file:
        yield file
        file.flush()
        write_file(path, file.id.get_file_image(), originals)


@contextmanager
def _on_disk(path: Path, originals: Collection[Path]) -> Iterator[h5py.File]:
    with storing(path, originals) as partial, _DeferringErrors(partial, "w+") as stream:
        with h5py.File(stream, "w") as file:
            yield file
        if stream.error:
            raise stream.error


class _DeferringErrors(io.FileIO):
    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        try:
            while rest and not self.error:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        return 0 if self.error else super().truncate(size)


@contextmanager
def reading(source: Path | BinaryIO) -> Iterator[h5py.File]:
    """A stored file, given by its path or already open, unless it is damaged or of a newer format."""
    name = str(source if isinstance(source, Path) else getattr(source, "name", "the HDF5 file"))
    try:
        with ExitStack() as opened, _open(source, opened) as file:
            check_format(file.attrs.get("format_version"), name)
            yield file
    except FileNotFoundError:
        raise FracpipeError(f"{name} is missing") from None
    except (OSError, KeyError) as error:
        # HDF5's complaints about the content have no number, and those of the system have.
        if number := getattr(error, "errno", None):
            raise FracpipeError(f"cannot read {name}: {os.strerror(number)}") from None
        raise FracpipeError(f"{name} is damaged: {error}") from None


def _open(source: Path | BinaryIO, opened: ExitStack) -> h5py.File:
    try:
        return h5py.File(source, "r", locking=False)
    except OSError:
        if not isinstance(source, Path):
            raise
    # HDF5 refuses a file that this process has open with other flags, but cannot recognize it in a stream.
    return h5py.File(opened.enter_context(source.open("rb")), "r")


def write_array(group: h5py.Group, name: str, array: NDArray[Any]) -> None:
    """As `group[name] = array`, whose checks would take as long as a run on a small graph."""
    stored, in_memory = _types(array.dtype)
    space = h5py.h5s.create_simple(array.shape)
    dataset = h5py.h5d.create(group.id, name.encode(), stored, space, dcpl=_no_timestamps())
    dataset.write(space, space, np.ascontiguousarray(array), mtype=in_memory)


def write_attributes(group: h5py.Group, values: Mapping[str, str | float]) -> None:
    """As `group.attrs.update(values)`, and quicker in the same way."""
    space = h5py.h5s.create(h5py.h5s.SCALAR)
    for name, value in values.items():
        array = np.array(storable([value])[0], dtype=_TEXT) if isinstance(value, str) else np.array(value)
        stored, in_memory = _types(array.dtype)
        h5py.h5a.create(group.id, name.encode(), stored, space).write(array, mtype=in_memory)


def write_nodes(file: h5py.File, labels: Sequence[Hashable], name: str = "nodes") -> None:
    write_array(file, name, np.array(storable(labels), dtype=_TEXT))


def read_nodes(file: h5py.File, name: str = "nodes") -> list[str]:
    return list(map(bytes.decode, file[name][()]))


@cache
def _types(dtype: np.dtype) -> tuple[h5py.h5t.TypeID, h5py.h5t.TypeID]:
    return h5py.h5t.py_create(dtype, logical=True), h5py.h5t.py_create(dtype)


@cache
def _no_timestamps() -> h5py.h5p.PropDCID:
    properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    properties.set_obj_track_times(False)
    return properties


@cache
def _versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in ("fracpipe", "numpy", "scipy", "h5py"))
