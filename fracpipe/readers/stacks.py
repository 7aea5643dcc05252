"""The matrices of a stack in a MATLAB or NumPy file, each as a file of its own."""

import io
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fracpipe.readers.edges import unstacked
from fracpipe.readers.formats.matlab import v5, v73
from fracpipe.readers.input_file import InputFile, ReadOptions
from fracpipe.readers.recognition import format_of
from fracpipe.readers.unpacking import open_file, zip_members

# MATLAB's header begins with free text, where SciPy would put the time.
_MATLAB_TEXT = b"MATLAB 5.0 MAT-file".ljust(116)


class Stacks:
    """`matrices` has each one under the name that `part=` takes, and `arrays` the names of all arrays.

    A file of any other format has neither.
    """

    def __init__(self, path: Path) -> None:
        file = open_file(path, ReadOptions())
        kind, self._stem = format_of(file), file.filename.stem
        with file.parsing("file"):
            arrays = _matlab_arrays(file) if kind == "mat" else _numpy_arrays(file) if kind == "npz" else {}
        parts = unstacked(arrays, axis=2 if kind == "mat" else 0)
        self.arrays, self.matrices = list(arrays), {name: parts[name] for name in parts if name not in arrays}
        # Any of these may be the one that `labels=` names.
        texts = {name: array for name, array in arrays.items() if array.dtype.kind in "US"}
        self._suffix = kind
        self._write: Callable[[Any], bytes] = _as_matlab if kind == "mat" else partial(_as_numpy, texts)

    def file_of(self, matrix: str) -> tuple[str, bytes]:
        """A name, and content that depends on no other matrix. The format, and so the numbering, stay."""
        name = f"{self._stem}-{matrix.rpartition('/')[2]}.{self._suffix}"
        return name, self._write(np.ascontiguousarray(self.matrices[matrix]))


def stacks_in(path: Path) -> Stacks:
    """The latest file is kept, since its matrices are asked for one by one."""
    status = path.stat()
    return _read(path, status.st_size, status.st_ctime_ns)


@lru_cache(maxsize=1)
def _read(path: Path, *_version: int) -> Stacks:
    return Stacks(path)


def _matlab_arrays(file: InputFile) -> dict[str, Any]:
    variables = (v73 if b"\2" in file.data[124:128] else v5).variables(file)
    return {name: item for name, item in variables if not isinstance(item, str)}


def _numpy_arrays(file: InputFile) -> dict[str, Any]:
    is_single = file.data.startswith(np.lib.format.MAGIC_PREFIX)
    arrays = {}
    for name, data in ({"array": file.data} if is_single else zip_members(file)).items():
        # NumPy refuses pickled objects, and they are no stack.
        if b"'|O'" not in data[:128]:
            arrays[name.removesuffix(".npy")] = np.load(io.BytesIO(data), allow_pickle=False)
    return arrays


def _as_matlab(matrix: Any) -> bytes:
    from scipy.io import savemat

    savemat(stream := io.BytesIO(), {"A": matrix})
    return _MATLAB_TEXT + stream.getvalue()[len(_MATLAB_TEXT) :]


def _as_numpy(texts: dict[str, Any], matrix: Any) -> bytes:
    np.savez(stream := io.BytesIO(), **texts | {"adjacency": matrix})
    return stream.getvalue()
