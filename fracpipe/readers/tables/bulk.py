"""The quick way through a regular table. Whatever is irregular is left to the careful reader."""

import csv
import io
import re
import sys
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fracpipe.readers.numbers import Cells, to_number
from fracpipe.readers.tables.delimiters import SPACES

_WHOLE_NUMBER = re.compile(r"0|[1-9]\d{0,17}", re.ASCII)
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_COMMENTS = {b"#": rb"\s#", b"%": rb"\s%", b"/": rb"//\s"}
_SIGNS = {b"+": rb"\+(?<![eE]\+)\d", b"-": rb"-(?<![eE]-)0(?!\.)"}
_BLANK_OR_COMMENT = re.compile(rb"\n(?:[#%](?: [^\n]*)?(?=\n|\Z)|(?=\n))")
_SINGLE_GAPS = re.compile(rb"\S++([ \t])\S++(?:\1\S++)*+\n")
_TYPES = {"i": np.int64, "f": np.float64, "O": object}
_BLOCK = 2**17
# pandas parses fractions several times as fast as NumPy. From about these sizes on, that repays its import,
# and the overhead of a call. Both are from `python -m benchmarks.survey 'read_graph*'`.
FEWEST_BYTES_FOR_PANDAS = 2**20
_FEWEST_BYTES_IF_IMPORTED = 2**15


def read_regular(
    text: bytes, start: int, delimiter: str, sample: list[Cells], decimals: Collection[int]
) -> list[Cells] | None:
    """The columns from byte `start` on, if each line is one row; otherwise None.

    `sample` has the columns' first cells. Columns of whole numbers come as integers where those spell the
    same text, those in `decimals` as floats where they hold only numbers, and the others as text.
    """
    if _may_hold_more_than_cells(text, start, delimiter):
        return None
    keeps_text = len(decimals) < len(sample) and _has_padded_number(text, start)
    is_large = len(text) >= FEWEST_BYTES_FOR_PANDAS
    if not is_large:
        # Numbers such as 007 or 7.00 may turn out to be labels, and here their text costs little.
        decimals = [column for column in decimals if any(to_number(cell) % 1 > 0 for cell in sample[column])]
    kinds = [_kind(cells, column in decimals, keeps_text) for column, cells in enumerate(sample)]
    parse = _parse_by_numpy
    if is_large or ("fi" in kinds and _is_worth_pandas(len(text))):
        parse = _parse_by_pandas
    columns = parse(text, start, delimiter, kinds)
    if columns and any(column.dtype.kind not in kind for column, kind in zip(columns, kinds, strict=True)):
        columns = parse(text, start, delimiter, ["O"] * len(kinds))
    if not columns or len(columns[0]) != _line_count(text, start):
        return None
    if "O" in {column.dtype.kind for column in columns} and _may_have_spaces_in_cells(text, start, delimiter):
        columns = [_stripped(column) if column.dtype == object else column for column in columns]
    may_have_empty_rows = columns[0].dtype == object and not columns[0].all()
    return None if may_have_empty_rows else list(columns)


def read_numbers(rows: Sequence[Sequence[str]]) -> NDArray[np.float64] | None:
    """The matrix of these cells, if it is large and holds nothing but numbers as Python writes them."""
    sample = rows[0]
    if len(set(map(len, rows))) > 1 or not _is_worth_pandas(len(rows) * len("\n".join(sample))):
        return None
    if not all(map(_PLAIN_NUMBER.fullmatch, sample)):
        return None
    # As one long column, since each of pandas' columns has an overhead.
    text = "\n".join(map("\n".join, rows)).encode() + b"\n"
    columns = _read_csv(text, 0, ["fi"], quoting=csv.QUOTE_NONE, skip_blank_lines=False)
    if not columns or columns[0].dtype.kind not in "fi" or len(columns[0]) != len(rows) * len(sample):
        return None
    return columns[0].astype(np.float64, copy=False).reshape(len(rows), -1)


def without_blank_lines(text: bytes, start: int) -> tuple[bytes, list[int]]:
    """The text from `start` on without empty lines and sure comments, and their line numbers from 0."""
    if text.find(b'"', start) >= 0:
        return b"", []
    pieces, skipped, line = [], [], 0
    for blank in _BLANK_OR_COMMENT.finditer(text, start):
        pieces.append(text[start : blank.start()])
        line += pieces[-1].count(b"\n") + 1
        skipped.append(line)
        start = blank.end()
    return b"".join([*pieces, text[start:]]), skipped


def _is_worth_pandas(size: int) -> bool:
    return size >= FEWEST_BYTES_FOR_PANDAS or (size >= _FEWEST_BYTES_IF_IMPORTED and "pandas" in sys.modules)


def _may_hold_more_than_cells(text: bytes, start: int, delimiter: str) -> bool:
    if delimiter == SPACES and any(text.find(sign, start) >= 0 for sign in (b'"', b"{")):
        return True
    if _brackets_hold_a_delimiter(text, start, delimiter):
        return True
    return text.startswith(tuple(_COMMENTS), start) or _has_any(text, start, _COMMENTS)


def _brackets_hold_a_delimiter(text: bytes, start: int, delimiter: str) -> bool:
    """As in (3,4), which is one cell. A writer that uses quotes would have quoted it."""
    if delimiter not in " ,;" or text.find(b'"', start) >= 0:
        return False
    up_to_a_gap = rb"[^\n)\]}%b]*+%b" % (delimiter.encode(), delimiter.encode())
    return _has_any(text, start, {sign: re.escape(sign) + up_to_a_gap for sign in (b"(", b"[", b"{")})


def _may_have_spaces_in_cells(text: bytes, start: int, delimiter: str) -> bool:
    spaces = set(b" \t\v\f\x1c\x1d\x1e\x1f") - set(delimiter.encode())
    return not text.isascii() or any(text.find(space, start) >= 0 for space in spaces)


def _has_any(text: bytes, start: int, patterns: dict[bytes, bytes]) -> bool:
    """Each pattern is keyed by a byte that it needs, since looking for one byte is a hundred times faster."""
    return any(
        text.find(sign, start) >= 0 and re.compile(rule).search(text, start)
        for sign, rule in patterns.items()
    )


def _line_count(text: bytes, start: int) -> int:
    """Without the empty lines at the end."""
    end = text[-_BLOCK:]
    breaks = text.count(b"\n", start)
    return breaks + 1 - end[len(end.rstrip()) :].count(b"\n")


def _has_padded_number(text: bytes, start: int) -> bool:
    """Whether a whole number is spelled like 007 or +7, which its value would not give back."""
    if re.match(rb"0\d", text[start : start + 2]) or _has_any(text, start, _SIGNS):
        return True
    signs = np.frombuffer(text, np.uint8)
    # A block fits in the processor's cache.
    for first in range(start, len(text), _BLOCK):
        block = signs[first : first + _BLOCK + 2]
        is_digit = block - np.uint8(ord("0")) < 10
        follows_a_gap = ~is_digit[:-2] & (block[:-2] - np.uint8(ord("-")) > 1)
        if (follows_a_gap & (block[1:-1] == ord("0")) & is_digit[2:]).any():
            return True
    return False


def _stripped(column: NDArray[Any]) -> NDArray[Any]:
    return np.fromiter(map(str.strip, column), object, len(column))


def _kind(cells: Cells, may_be_decimal: bool, has_padded_numbers: bool) -> str:
    """The kinds of NumPy array that may stand for a column. NumPy is asked for the first."""
    if may_be_decimal and all(map(_PLAIN_NUMBER.fullmatch, cells)):
        return "fi"
    return "i" if not has_padded_numbers and all(map(_WHOLE_NUMBER.fullmatch, cells)) else "O"


def _parse_by_numpy(text: bytes, start: int, delimiter: str, kinds: list[str]) -> list[NDArray[Any]] | None:
    body = text[start:].decode()
    if '"' in body:
        return None
    # Beyond ASCII, NumPy splits at a no-break space too, and takes some letters for digits.
    if not body.isascii() and (delimiter == SPACES or "i" in kinds):
        return None
    types = np.dtype([("", _TYPES[kind[0]]) for kind in kinds])
    separator = None if delimiter == SPACES else delimiter
    try:
        # Older releases only warn when they cut a fraction down to a whole number.
        with warnings.catch_warnings(action="error"):
            rows = np.loadtxt(body.split("\n"), types, comments=None, delimiter=separator, ndmin=1)
    except (ValueError, Warning):
        return None
    return [rows[name] for name in types.names or ()]


def _parse_by_pandas(text: bytes, start: int, delimiter: str, kinds: list[str]) -> list[NDArray[Any]] | None:
    """Passing over spaces takes pandas half as long again, so it is asked to only where there may be some."""
    if delimiter != SPACES:
        return _read_csv(text, start, kinds, sep=delimiter, skipinitialspace=text.find(b" ", start) >= 0)
    if "O" not in kinds and (first_row := _SINGLE_GAPS.match(text, start)):
        columns = _read_csv(text, start, kinds, sep=first_row[1].decode())
        # A wider gap further on makes an empty cell, which is no number.
        if columns and all(column.dtype != object for column in columns):
            return columns
    return _read_csv(text, start, kinds, sep=r"\s+")


def _read_csv(text: bytes, start: int, kinds: list[str], **options: Any) -> list[NDArray[Any]] | None:
    import pandas as pd

    # Older releases lose digits unless they are told not to.
    if np.lib.NumpyVersion(pd.__version__) < "3.1.0":
        options["float_precision"] = "round_trip"
    stream = io.BytesIO(text)
    stream.seek(start)
    texts = {column: object for column, kind in enumerate(kinds) if kind == "O"}
    try:
        with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
            frame = pd.read_csv(stream, engine="c", header=None, dtype=texts, na_filter=False, **options)
    except (ValueError, OverflowError):
        return None
    return [frame[column].to_numpy() for column in frame] if frame.shape[1] == len(kinds) else None
