"""From text in any encoding and with any line ending to UTF-8 with plain newlines."""

import codecs
import math
import re

from charset_normalizer import from_bytes

from fracpipe.errors import FracpipeError

# Left to choose among all encodings, the library misreads short files. These are ranked by how seldom another
# text fits them by chance. The last two are UTF-16 without its byte-order mark.
_RANKS = {"utf_8": 0, "utf_16": 1, "utf_32": 1, "cp1252": 2, "utf_16_le": 3, "utf_16_be": 3}
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19]")
_NO_TEXT = "it is neither text nor a binary graph format that fracpipe knows; or else it needs `encoding=`"


def to_utf8(data: bytes, encoding: str | None) -> tuple[bytes, str]:
    """The text, and the encoding that it was in."""
    if encoding is None:
        # Labels are no prose, so odd characters must neither rule an encoding out nor put it behind another.
        matches = from_bytes(data, cp_isolation=list(_RANKS), threshold=math.inf, preemptive_behaviour=False)
        best = min(
            matches, key=lambda match: ("\0" in str(match)[:4096], _RANKS[match.encoding]), default=None
        )
        if best is None:
            raise FracpipeError(_NO_TEXT)
        text = data if best.encoding == "utf_8" else str(best).encode()
        encoding = codecs.lookup(best.encoding).name
    else:
        text = _recoded(data, encoding)
    if b"\r" in text:
        # A file that Windows translated twice ends its lines in \r\r\n.
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if b"\xef" in text:
        # Files that were joined end to end have byte-order marks in the middle too.
        text = text.replace(codecs.BOM_UTF8, b"")
    if _CONTROL_CHARACTER.search(text, 0, 4096):
        raise FracpipeError(_NO_TEXT)
    if b"\0" in text:
        line = text.count(b"\n", 0, text.index(b"\0")) + 1
        raise FracpipeError(f"line {line} holds a zero byte: the file is damaged, or needs `encoding=`")
    return text.removesuffix(b"\x1a"), encoding


def _recoded(data: bytes, encoding: str) -> bytes:
    try:
        return data.decode(encoding).encode()
    except LookupError:
        raise FracpipeError(f"{encoding!r} is not a known encoding") from None
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise FracpipeError(
            f"line {line} is not valid {encoding}; name the right one with `encoding=`"
        ) from None
