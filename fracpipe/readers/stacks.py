"""The matrices of a stack in a MATLAB or NumPy file, each as a file of its own."""

import io
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from fracpipe.readers.edges import unstacked
from fracpipe.readers.formats.matlab import variables_in
from fracpipe.readers.formats.numpy_archive import arrays_in
from fracpipe.readers.recognition import format_of
from fracpipe.readers.unpacking import open_file

# MATLAB's header begins with free text, where SciPy would put the time.
_MATLAB_TEXT = b"MATLAB 5.0 MAT-file".ljust(116)


class Stacks:
    """`matrices` has each one under the name that `part=` takes, and `arrays` the names of all arrays.

    A file of any other format has neither.
    """

    def __init__(self, path: Path) -> None:
        file = open_file(path)
        kind, self._stem = format_of(file), file.filename.stem
        with file.parsing("file"):
            found = variables_in(file) if kind == "mat" else arrays_in(file) if kind == "npz" else {}
        arrays = {name: item for name, item in found.items() if not isinstance(item, str | None)}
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


def _as_matlab(matrix: Any) -> bytes:
    from scipy.io import savemat

    savemat(stream := io.BytesIO(), {"A": matrix})
    return _MATLAB_TEXT + stream.getvalue()[len(_MATLAB_TEXT) :]


def _as_numpy(texts: dict[str, Any], matrix: Any) -> bytes:
    np.savez(stream := io.BytesIO(), **texts | {"adjacency": matrix})
    return stream.getvalue()
