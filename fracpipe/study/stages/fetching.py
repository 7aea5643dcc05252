"""Brings a graph's file into the results folder, and records where it came from."""

import json
import os
import re
import shutil
import tarfile
import zlib
from importlib import import_module
from pathlib import Path, PurePosixPath
from urllib.parse import unquote, urlsplit

from fracpipe.errors import FracpipeError
from fracpipe.study.addresses import public
from fracpipe.study.config.model import Download, Source
from fracpipe.study.config.types import is_web_address
from fracpipe.study.stages.download import checked_sha256, download
from fracpipe.study.storage.files import copy_file, remove_file, remove_others, sha256_of, storing, write_file
from fracpipe.study.storage.layout import GraphFolder, Layout, copy_name
from fracpipe.study.storage.receipts import Receipt, stamp
from fracpipe.study.storage.versions import FORMAT_VERSION

_SUITESPARSE = "https://sparse.tamu.edu"
_HEADER_BYTES = 10_000


def fetch(folder: GraphFolder, source: Source, *, mirror: str | None, settings: Download) -> Receipt:
    remove_file(folder.source)
    remove_others(folder.input, [])
    remove_others(folder.nodes, [])
    addresses: list[str] = []
    if source.example:
        kind, origin = "example", source.example
        file, credit = _write_example(folder, source.example)
        checked_sha256(file, source.sha256, file.name)
    elif source.suitesparse:
        member = f"MM/{source.suitesparse}.tar.gz"
        kind, origin = "suitesparse", f"{_SUITESPARSE}/{member}"
        location = f"{(mirror or _SUITESPARSE).rstrip('/')}/{member}"
        file, addresses = _bring(folder, location, source.sha256, settings)
        credit = _suitesparse_credit(file, source.suitesparse)
    elif source.matrix and source.path:
        kind, origin, credit = "path", f"{copy_name(source.path)}, matrix {source.matrix}", ""
        file = _write_matrix(folder, Path(source.path), source.matrix)
        checked_sha256(file, source.sha256, origin)
    else:
        file, addresses = _bring(folder, source.url or source.path or "", source.sha256, settings)
        credit = ""
        kind, origin = ("url", public(source.url)) if source.url else ("path", file.name)
    record = {"file": file.name, "kind": kind, "source": origin, "sha256": sha256_of(file), "credit": credit}
    if addresses:
        record["downloaded_from"] = addresses[-1]
    files = [file, folder.source]
    if source.nodes:
        files.append(folder.nodes / copy_name(source.nodes))
        copy_file(source.nodes, files[-1])
        record |= {"nodes": files[-1].name, "nodes_sha256": sha256_of(files[-1])}
    write_file(folder.source, json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2))
    return Receipt(stamp(folder, files), {**record, "bytes": file.stat().st_size})


def source_of(folder: GraphFolder) -> dict[str, str]:
    """What `fetch` recorded; nothing if it has failed."""
    return json.loads(folder.source.read_bytes()) if folder.source.is_file() else {}


def _bring(
    folder: GraphFolder, location: str, sha256: str | None, settings: Download
) -> tuple[Path, list[str]]:
    """The graph's copy of the file, and the addresses through which it was downloaded."""
    if is_web_address(location):
        cache = Path(settings.cache or Layout(folder.root).downloads)
        original, addresses = download(location, cache=cache, settings=settings, sha256=sha256)
        name = PurePosixPath(unquote(urlsplit(public(location)).path)).name.lstrip(".") or "graph"
    else:
        original, addresses = Path(location), []
        name = original.name
        if original.is_symlink() and not original.exists():
            raise FracpipeError(f"{name} is a link to a file that is not there")
        if original.is_file() and not os.access(original, os.R_OK):
            raise FracpipeError(f"cannot read {name}: permission denied")
        if not original.is_file():
            raise FracpipeError(f"the mirror has no {'/'.join(original.parts[-3:])}")
    name = copy_name(name)
    with storing(folder.input / name, [original]) as partial:
        shutil.copyfile(original, partial)
        checked_sha256(partial, sha256, name)
    return folder.input / name, addresses


def _write_matrix(folder: GraphFolder, stack: Path, matrix: str) -> Path:
    """Copies of the whole stack would grow with the square of the cohort."""
    # Late and by name, so that a download neither waits for SciPy nor depends on the readers' code.
    name, content = import_module("fracpipe.readers.stacks").stacks_in(stack).file_of(matrix)
    path = folder.input / copy_name(name)
    write_file(path, content, [stack])
    return path


def _write_example(folder: GraphFolder, name: str) -> tuple[Path, str]:
    """A copy for the archive and for `sha256`. The study takes the example itself."""
    # Imported here, so that a download does not wait for SciPy.
    from scipy.io import mmwrite

    from fracpipe.graph.examples import EXAMPLES

    path = folder.input / f"{name}.mtx"
    with storing(path) as partial, partial.open("wb") as file:
        mmwrite(file, EXAMPLES[name]().adjacency)
    return path, (EXAMPLES[name].__doc__ or "").partition("\n")[0]


def _suitesparse_credit(path: Path, group_and_name: str) -> str:
    name = group_and_name.partition("/")[2]
    author = re.search(r"^% author: *(\S.*)$", _header(path, f"{name}/{name}.mtx"), re.MULTILINE)
    by = f" by {author[1].strip()}" if author else ""
    return f"{group_and_name}{by}, from the SuiteSparse Matrix Collection (T. Davis and Y. Hu), CC BY 4.0"


def _header(path: Path, name: str) -> str:
    try:
        with tarfile.open(path) as archive:
            for member in archive:
                if member.name == name and (file := archive.extractfile(member)):
                    return file.read(_HEADER_BYTES).decode(errors="replace")
    except (tarfile.TarError, EOFError, zlib.error):
        raise FracpipeError(f"{path.name} is damaged or is no SuiteSparse archive") from None
    return ""
