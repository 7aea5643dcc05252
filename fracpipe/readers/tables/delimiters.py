"""Finding the character between cells, and splitting a line at it."""

import csv
import re
from collections import Counter

from fracpipe.readers.input_file import InputFile
from fracpipe.readers.numbers import is_number

SPACES = " "
EXCEL_HINT = re.compile(r'"?sep=(.)"?\W*$')
# Of two that split the lines equally well the earlier wins, since commas also stand in numbers and names.
_DELIMITERS = "\t;,|"
_WORD = re.compile(r'"((?:[^"]|"")*)"(?![^ \t\n])|([#%]\s.*)|([^ \t\n]+)')
_OPENING_BRACE = re.compile(r" \{")
_CHARACTERS_SAMPLED = 2**16
# Brackets, to two levels. A colon before one makes it a face.
_BRACKETED = re.compile(r"(?<![:;])[(\[{](?:[^()\[\]{}]++|[(\[{][^()\[\]{}]*+[)\]}])*+[)\]}]")
_ENCLOSED = re.compile(r'(?<![^\s,;|])"(?:[^"]|"")*"(?![^\s,;|])')
_NUMBER = r"[+-]?\d+(,\d+)?([eE][+-]?\d+)?(\s+|$)"
_DECIMAL_COMMAS = re.compile(rf"([^\s,]+\s+){{2}}({_NUMBER})+|({_NUMBER}){{3,}}")


def split(line: str, delimiter: str) -> list[str]:
    """The cells of a line. Quotes or brackets hold a cell together; between spaces a comment may follow."""
    held = hold_brackets(line, delimiter)
    cells = _split(held, delimiter)
    return cells if held is line else [cell.replace("\0", delimiter) for cell in cells]


def hold_brackets(line: str, delimiter: str) -> str:
    """The line with a zero byte, which no text has, for each delimiter in brackets."""
    if not (_has_brackets(line) and delimiter in " ,;"):
        return line

    def held(found: re.Match[str]) -> str:
        # Brackets that stand in two quoted cells are no pair.
        return found[0] if '"' in found[0] and found[0][0] != "{" else found[0].replace(delimiter, "\0")

    return _BRACKETED.sub(held, line)


def _has_brackets(line: str) -> bool:
    return "(" in line or "[" in line or "{" in line


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        # On a long line, a search for each character is ten times faster than one pattern.
        if line.isascii() and not ('"' in line or "{" in line or "#" in line or "%" in line):
            return line.split()
        line, attributes = _without_attributes(line)
        words = _WORD.findall(line)
        cells = [bare or within.replace('""', '"') for within, comment, bare in words if not comment]
        return cells + [attributes] * (bool(attributes) and len(cells) == len(words))
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _without_attributes(line: str) -> tuple[str, str]:
    """NetworkX ends a line with a dictionary, which may hold anything."""
    start = _OPENING_BRACE.search(line) if line.rstrip().endswith("}") else None
    return (line[: start.start()], line[start.end() - 1 :].rstrip()) if start else (line, "")


def likeliest_delimiter(lines: list[str], file: InputFile) -> str:
    if lines and (hint := EXCEL_HINT.match(lines[0])):
        return hint[1]
    lines = [_without_enclosed_text(line[:_CHARACTERS_SAMPLED]) for line in lines]
    agreement = {mark: _agreement(lines, mark) for mark in _DELIMITERS}
    best = max(_DELIMITERS, key=agreement.__getitem__)
    is_named_a_table = file.filename.suffix.lower() in (".csv", ".tsv")
    if not lines or agreement[best] < min(2 if is_named_a_table else len(lines), len(lines) / 2):
        return SPACES
    body = lines[1:] or lines
    if best == "," and all(_DECIMAL_COMMAS.fullmatch(line.removesuffix(' ""')) for line in body):
        return SPACES if len(lines[0].split()) > 2 else best
    if best == "\t" and not all("\t" in line and " " not in line for line in body):
        return SPACES if _is_aligned_by_hand(body) else best
    return best


def _without_enclosed_text(line: str) -> str:
    line = line.strip(" \n")
    if '"' not in line and not _has_brackets(line):
        return line
    line, attributes = _without_attributes(line)
    return _BRACKETED.sub("()", _ENCLOSED.sub('""', line)) + ' ""' * bool(attributes)


def _agreement(lines: list[str], delimiter: str) -> float:
    """The number of lines that the delimiter splits, and a little more if it splits them alike."""
    widths = Counter(
        _width(line, delimiter) for line in lines if delimiter in line and delimiter in line.strip()
    )
    del widths[1]
    return widths.total() + max(widths.values(), default=0) / (len(lines) + 1)


def _width(line: str, delimiter: str) -> int:
    if '"' in line or _has_brackets(line):
        return len(split(line, delimiter))
    return line.count(delimiter) + 1


def _is_aligned_by_hand(lines: list[str]) -> bool:
    """Whether tabs and spaces are mixed: all words are numbers, or only words come out alike in count."""
    by_words = {len(line.split()) for line in lines}
    by_tabs = {len(line.strip().split("\t")) for line in lines}
    numeric = all(is_number(word) for line in lines for word in line.split())
    return len(by_words) == 1 and (numeric or 1 in by_tabs)
