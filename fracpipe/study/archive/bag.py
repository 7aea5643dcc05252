"""A BagIt bag in a zip: written so that the same files give the same bytes, and checked when unpacked."""

import hashlib
import io
import shutil
import stat
import zipfile
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import bagit

from fracpipe.errors import FracpipeError
from fracpipe.study.storage.access import ZIP_ERRORS, inner_path

_MANIFEST = "manifest-sha256.txt"
_TAG_MANIFEST = "tagmanifest-sha256.txt"
_TAG_FILES = ("bagit.txt", "bag-info.txt", _MANIFEST, _TAG_MANIFEST)
# Deflating these gains little, and would take most of the time.
_STORED_SUFFIXES = {".h5", ".png", ".npz"}
_CHUNK_BYTES = 1 << 20
_UNIX = 3


@dataclass(frozen=True)
class Checksum:
    sha256: str
    size: int


class BagWriter:
    """Streams files into an open zip. bagit's own writer needs a copy on disk, and stamps it with today."""

    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._payload: dict[str, Checksum] = {}

    def add(self, name: str, content: Path | bytes) -> Checksum:
        """Add a file under data/."""
        if not name.isprintable() or name != name.strip():
            raise FracpipeError(f"a bag cannot list {name!r}: rename it without control or outer spaces")
        self._payload[f"data/{name}"] = checksum = self._write(f"data/{name}", content)
        return checksum

    def finish(self, info: Mapping[str, object]) -> None:
        # Version 1.0 spells a percent sign in a name as %25, which the bagit library cannot read back.
        version = "0.97" if any("%" in name for name in self._payload) else "1.0"
        oxum = f"{sum(checksum.size for checksum in self._payload.values())}.{len(self._payload)}"
        tags = {
            "bagit.txt": _tags({"BagIt-Version": version, "Tag-File-Character-Encoding": "UTF-8"}),
            "bag-info.txt": _tags({**info, "Payload-Oxum": oxum}),
            _MANIFEST: _manifest(self._payload),
        }
        self._write(_TAG_MANIFEST, _manifest({name: self._write(name, text) for name, text in tags.items()}))

    def _write(self, name: str, content: Path | bytes) -> Checksum:
        member = zipfile.ZipInfo(name, date_time=(1980, 1, 1, 0, 0, 0))
        member.create_system = _UNIX
        member.external_attr = (stat.S_IFREG | 0o644) << 16
        stored = PurePosixPath(name).suffix in _STORED_SUFFIXES
        member.compress_type = zipfile.ZIP_STORED if stored else zipfile.ZIP_DEFLATED
        # zipfile needs the size ahead, to know whether the member takes its 64-bit form.
        member.file_size = len(content) if isinstance(content, bytes) else content.stat().st_size
        digest = hashlib.sha256()
        with (
            io.BytesIO(content) if isinstance(content, bytes) else content.open("rb") as source,
            self._archive.open(member, "w") as target,
        ):
            while chunk := source.read(_CHUNK_BYTES):
                digest.update(chunk)
                target.write(chunk)
        return Checksum(digest.hexdigest(), member.file_size)


def _tags(values: Mapping[str, object]) -> bytes:
    return "".join(f"{label}: {value}\n" for label, value in values.items()).encode()


def _manifest(files: Mapping[str, Checksum]) -> bytes:
    return "".join(f"{files[name].sha256}  {name}\n" for name in sorted(files)).encode()


def unpack_bag(path: Path, folder: Path) -> list[str]:
    """Unpack a zip into an empty folder, and name each file that is changed, missing or extra."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            counts = Counter(member.filename for member in members)
            if not counts.keys() & set(_TAG_FILES):
                raise FracpipeError(f"{path} is a zip, but no archive of a study: it has no bagit.txt")
            _require_room(path, members, folder)
            found = {member.filename: _unpack(archive, member, folder) for member in members}
    except OSError as error:
        raise FracpipeError(f"cannot unpack {path}: {error.strerror or error}") from None
    except (*ZIP_ERRORS, UnicodeError):
        raise FracpipeError(f"{path} is no zip file, or is cut short") from None
    repeated = [f"extra: {name} (a second copy)" for name, count in counts.items() if count > 1]
    return repeated + _differences(found, folder)


def _require_room(path: Path, members: Iterable[zipfile.ZipInfo], folder: Path) -> None:
    needed, free = sum(member.file_size for member in members), shutil.disk_usage(folder).free
    if needed > free:
        raise FracpipeError(
            f"{path} unpacks to {needed / 1e6:,.0f} MB, but {folder.parent} has {free / 1e6:,.0f} MB free; "
            "set TMPDIR to a larger disk"
        )


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, folder: Path) -> str | None:
    """The member's checksum, or None if it is damaged or its name has no place in the folder."""
    digest = hashlib.sha256()
    try:
        target = folder / inner_path(member.filename)
        target.parent.mkdir(parents=True, exist_ok=True)
        with archive.open(member) as source, target.open("xb") as file:
            while chunk := source.read(_CHUNK_BYTES):
                digest.update(chunk)
                file.write(chunk)
    except (*ZIP_ERRORS, ValueError, FileExistsError, NotADirectoryError):
        return None
    return digest.hexdigest()


def _differences(found: Mapping[str, str | None], folder: Path) -> list[str]:
    """bagit stops at the first kind of fault that it meets, so it has the last word, not the first."""
    if absent := [f"missing: {name}" for name in _TAG_FILES if name not in found]:
        return absent
    if unreadable := [f"changed: {name}" for name in _TAG_FILES if found[name] is None]:
        return unreadable
    try:
        bag = bagit.Bag(str(folder))
        listed = {name: hashes.get("sha256") for name, hashes in bag.entries.items()}
        problems = [
            *(f"changed: {name}" for name in listed if name in found and found[name] != listed[name]),
            *(f"missing: {name}" for name in listed if name not in found),
            *(f"extra: {name}" for name in found if name not in listed and name != _TAG_MANIFEST),
        ]
        if not problems:
            bag.validate()
    except (bagit.BagError, ValueError, TypeError, LookupError) as error:
        return [f"changed: bagit.txt, bag-info.txt or a manifest ({error})"]
    return problems
