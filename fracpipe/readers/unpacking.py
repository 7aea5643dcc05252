"""From a path to the bytes of a graph, through compression and archives. Nothing is written to disk."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
from collections.abc import Callable
from pathlib import Path, PurePosixPath
from typing import Any

from fracpipe.errors import FracpipeError
from fracpipe.readers import limits
from fracpipe.readers.formats import EXACT
from fracpipe.readers.input_file import InputFile, ReadOptions

_COMPRESSIONS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9](1AY&SY|\x17rE8P)", bz2.open),
    "xz": (rb"\xfd7zXZ\x00", lzma.open),
}
_PACKING_SUFFIXES = {".gz", ".bz2", ".xz", ".zip", ".tar", ".tgz"}
_NO_GRAPH = re.compile(
    r"(^|/)(__MACOSX/.*|(\.|readme|licen[cs]e|citation|(meta|ent|rel)\.)[^/]*)$|\.(html?|md|pdf|png|jpg|bib)$",
    re.IGNORECASE,
)
# How the collections name the graph among its attachments, surest first.
_GRAPH_NAMES = (
    r"(^|/)([^/]+)/\2\.mtx$",
    r"(^|/)out\.[^/]+$",
    r"(?<!_coord)\.(mtx|edges|net|paj|gml|graphml|gexf|mat|npz)$",
    r"(edges?|links)[^/]*$",
    r"\.(sif|cyjs|adjlist|graph|metis|gr|h5ad|parquet)$",
    r"",
)
_BLOCK = 2**24


def load_file(path: str | os.PathLike[str]) -> InputFile:
    if not isinstance(path, str | os.PathLike):
        raise FracpipeError(f"a file is named by its path, not by a {type(path).__name__}")
    try:
        data = Path(path).expanduser().read_bytes()
    except (OSError, ValueError, RuntimeError) as error:
        raise FracpipeError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    return InputFile(str(path), data, filename=PurePosixPath(Path(path).name))


def unpack(file: InputFile) -> None:
    """Take off all packing, down to the one member that holds the graph."""
    file.unpacking_limit = limits.most_unpacked_bytes(len(file.data))
    layers: list[str] = []
    while layer := _unpack_layer(file):
        layers.append(layer)
        file.facts["packing"] = ", ".join(layers)
        if len(layers) > limits.MOST_PACKING_LAYERS:
            raise file.error(f"it is packed more than {limits.MOST_PACKING_LAYERS} layers deep")
    while file.filename.suffix.lower() in _PACKING_SUFFIXES:
        file.filename = PurePosixPath(file.filename.stem)
    if not file.data:
        raise file.error("the file is empty")


def open_file(
    path: str | os.PathLike[str], *, encoding: str | None = None, decimal: str | None = None
) -> InputFile:
    """A file that comes with a graph, such as a start. Its labels are taken as written, and then matched."""
    file = load_file(path)
    file.options = ReadOptions(encoding=encoding, decimal=decimal, labels=EXACT)
    file.takes_options = False
    unpack(file)
    return file


def _zip_names(data: bytes) -> list[str]:
    """The members of a zip file, or none for other data."""
    return zipfile.ZipFile(io.BytesIO(data)).namelist() if data.startswith(b"PK\x03\x04") else []


def zip_members(file: InputFile) -> dict[str, bytes]:
    with file.parsing("zip archive"), zipfile.ZipFile(io.BytesIO(file.data)) as archive:
        files = [member for member in archive.infolist() if not member.is_dir()]
        check_unpacked_size(file, sum(member.file_size for member in files))
        if any(member.flag_bits & 1 for member in files):
            raise file.error("the zip archive needs a password; unpack it first")
        # Asking for the declared size keeps a member that lies about it from being inflated whole.
        return {member.filename: archive.open(member).read(member.file_size + 1) for member in files}


def check_unpacked_size(file: InputFile, size: int) -> None:
    if size > file.unpacking_limit:
        raise file.error(
            f"it unpacks to more than {file.unpacking_limit // 2**20:,} MiB, "
            "the limit for a file of its size; if you trust it, save it without compression"
        )


def _unpack_layer(file: InputFile) -> str | None:
    """Take off one layer of packing, and name it."""
    for name, (magic, opener) in _COMPRESSIONS.items():
        if re.match(magic, file.data):
            with file.parsing(f"{name} data"), opener(io.BytesIO(file.data)) as stream:
                file.data = _read_up_to(file, stream)
            return name
    if file.data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in file.data[:265]:
        _enter(file, _tar_members(file))
        return "tar"
    with file.parsing("zip archive"):
        names = _zip_names(file.data)
    # Workbooks and NumPy's archives are zip files that their own readers open.
    if names and "[Content_Types].xml" not in names and not all(name.endswith(".npy") for name in names):
        _enter(file, zip_members(file))
        return "zip"
    return None


def _read_up_to(file: InputFile, stream: io.BufferedIOBase) -> bytes:
    unpacked = io.BytesIO()
    while block := stream.read(_BLOCK):
        check_unpacked_size(file, unpacked.tell() + len(block))
        unpacked.write(block)
    return unpacked.getvalue()


def _tar_members(file: InputFile) -> dict[str, bytes]:
    with file.parsing("tar archive"), tarfile.open(fileobj=io.BytesIO(file.data), mode="r:") as archive:
        files = [member for member in archive if member.isfile()]
        check_unpacked_size(file, sum(member.size for member in files))
        return {member.name: stream.read() for member in files if (stream := archive.extractfile(member))}


def _enter(file: InputFile, members: dict[str, bytes]) -> None:
    if "content.xml" in members and "mimetype" in members:
        raise file.error("it is an OpenDocument file; save it as .xlsx or CSV")
    candidates = [name for name in members if not _NO_GRAPH.search(name)]
    matches = ([name for name in candidates if re.search(rule, name, re.IGNORECASE)] for rule in _GRAPH_NAMES)
    # With one candidate, `part` is left for a choice inside that member.
    name = (
        candidates[0]
        if len(candidates) == 1
        else file.choose("member", members, next(filter(None, matches), []))
    )
    file.facts["member"] = name
    file.name += f" ({name})"
    file.filename = PurePosixPath(name)
    file.data = members.pop(name)
    file.siblings = members
