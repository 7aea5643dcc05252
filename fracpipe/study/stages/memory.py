"""The bytes that a task needs beyond its process. The figures are from cnr-2000, with a margin."""

import zipfile
from contextlib import suppress
from pathlib import Path

_BYTES_PER_FILE_BYTE = 60
# Edge lists shrink to between a third and a tenth.
_UNPACKING = 10
_PACKED = (".gz", ".tgz", ".bz2", ".xz", ".zst", ".mat", ".parquet", ".h5ad")
_BYTES_PER_ENTRY = 300
_BYTES_PER_NODE = 1000


def reading_bytes(file: Path) -> int:
    """Until a graph has been read, only its file tells its size."""
    size = file.stat().st_size
    if file.suffix.lower() in _PACKED:
        size *= _UNPACKING
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(file) as archive:
        size = sum(member.file_size for member in archive.infolist())
    return size * _BYTES_PER_FILE_BYTE


def graph_bytes(n: int, nnz: int) -> int:
    """For a graph with its labels, its Laplacian and the solver's vectors."""
    return _BYTES_PER_NODE * n + _BYTES_PER_ENTRY * nnz
