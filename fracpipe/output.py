"""Writing files for people: whole or not at all, and safe to open in a spreadsheet."""

import os
import re
import secrets
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fracpipe.errors import FracpipeError

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_UNSTORABLE = re.compile(r"[\x00\ud800-\udfff]")


@contextmanager
def replacing(
    path: str | os.PathLike[str], *, sync: bool = True, originals: Collection[Path] = ()
) -> Iterator[Path]:
    """Yield a temporary path with the same suffix, which takes the place of `path` if the block succeeds.

    Those who may not read one of `originals`, whose content it is to hold, may not read the file either.
    """
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise FracpipeError(f"cannot write {path}: it is a folder or a device, not a file")
    temporary = target.with_name(f".partial-{secrets.token_hex(6)}{Path(path).suffix}")
    try:
        withheld = _create_as_private_as(originals, temporary) if originals else 0
        yield temporary
        if sync:
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
        if target.exists():
            temporary.chmod(stat.S_IMODE(target.stat().st_mode) & ~withheld)
        temporary.replace(target)
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else error
        raise FracpipeError(f"cannot write {path}: {cause}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _create_as_private_as(originals: Collection[Path], path: Path) -> int:
    """Creates an empty file, and gives the permissions that it must not get."""
    # Only a file that exists tells which group it gets here.
    path.touch()
    group = path.stat().st_gid
    path.unlink()
    # Whoever reaches the copy has passed the folders that lie above both.
    gates = {gate for original in originals for gate in (original.resolve(), *original.resolve().parents)}
    withheld = 0
    for status in map(Path.stat, gates - set(path.parents)):
        access = status.st_mode & (0o111 if stat.S_ISDIR(status.st_mode) else 0o444)
        if not access & stat.S_IRWXO:
            withheld |= stat.S_IRWXO
        if not access & (stat.S_IRWXG if status.st_gid == group else stat.S_IRWXO):
            withheld |= stat.S_IRWXG
    path.touch(0o666 & ~withheld)
    return withheld


def spreadsheet_safe(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would run it as a formula. Numbers stay as they are.

    A formula that stands behind apostrophes already gets one more, so that no two texts are written alike.
    """
    return f"'{text}" if _is_formula(text.lstrip("'")) else text


def from_spreadsheet_safe(cell: str) -> str:
    """The text of which `spreadsheet_safe` made this cell."""
    return cell[1:] if cell.startswith("'") and _is_formula(cell.lstrip("'")) else cell


def _is_formula(text: str) -> bool:
    runs = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return runs and not _NUMBER.fullmatch(text)


def printable(text: str) -> str:
    """With an escape for each character that would steer a terminal, or that XML cannot hold."""
    return _UNPRINTABLE.sub(_escape, text)


def storable(labels: Iterable[object]) -> list[str]:
    """As text, with an escape for each character that a string in HDF5 cannot hold."""
    texts = list(map(str, labels))
    # One search is many times faster than one for each label.
    if _UNSTORABLE.search("".join(texts)):
        return [_UNSTORABLE.sub(_escape, text) for text in texts]
    return texts


def _escape(found: re.Match[str]) -> str:
    return repr(found[0])[1:-1]
