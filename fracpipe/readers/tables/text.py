"""Tables in delimited text."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from functools import cached_property
from itertools import chain, islice, pairwise, product, takewhile
from typing import Any

import numpy as np

from fracpipe.graph.weights import weight_name
from fracpipe.output import from_spreadsheet_safe, spreadsheet_safe
from fracpipe.readers.edges import Lines
from fracpipe.readers.formats import EXACT
from fracpipe.readers.input_file import InputFile, quoted
from fracpipe.readers.names import end_columns, is_pair
from fracpipe.readers.numbers import is_number, point_marks_decimals
from fracpipe.readers.tables.bulk import read_regular, without_blank_lines
from fracpipe.readers.tables.delimiters import EXCEL_HINT, SPACES, hold_brackets, likeliest_delimiter, split
from fracpipe.readers.tables.table import HEAD_ROWS, Columns, Row, Table, trimmed

_COMMENT = re.compile(r"\s*([#%](\s|$|[#%!=*-])|//\s)")
_DELIMITER_NAMES = {"\t": "tab", SPACES: "spaces"}
# The headers that the commands write, and a first row that ends in a float as Python prints it.
_OWN_OUTPUT = re.compile(
    rb"(source[,\t]target[,\t]weight(?P<directed>[,\t]directed)?|node[,\t](time|(\w+[,\t])?alpha[,\t].*))\n"
    rb'([^"\n]|"[^"]*")*[,\t](-?\d+(\.\d+|(\.\d+)?e[+-]\d+)|inf)(?(directed)[,\t]1)\n'
)


class TextTable(Table):
    """`delimiter` is one character; a space stands for any run of spaces and tabs."""

    def __init__(self, file: InputFile, *, delimiter: str | None = None) -> None:
        filled = (line.strip() for _, line in self._lines(file.text, 1) if line.strip())
        super().__init__(file, comments=islice(takewhile(_is_marked, filled), HEAD_ROWS))
        self.delimiter = delimiter or file.options.delimiter or likeliest_delimiter(self._sample, file)
        self.keeps_empty_cells = self.delimiter != SPACES
        self._fixed_format = delimiter is not None
        if delimiter is None:
            file.delimiter = self.delimiter
            file.facts["delimiter"] = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)

    def rows(self, first_line: int = 1) -> Iterator[Row]:
        rows = self._written_rows(first_line)
        if self._is_own_output:
            return (Row(line, list(map(from_spreadsheet_safe, cells))) for line, cells in rows)
        return rows

    @cached_property
    def _is_own_output(self) -> bool:
        """Whether fracpipe put apostrophes before labels here. In other files they belong to the label."""
        if not _OWN_OUTPUT.match(self.file.text) or b"'" not in self.file.text:
            return False
        cells = (cell for row in islice(self._written_rows(1), HEAD_ROWS) for cell in row.cells)
        return all(spreadsheet_safe(from_spreadsheet_safe(cell)) == cell for cell in cells)

    def _written_rows(self, first_line: int) -> Iterator[Row]:
        lines = self._lines(self.file.text, first_line)
        for number, line in lines:
            if line.lstrip().startswith(("#", "%", "//")) and self._is_comment(line, number):
                continue
            if number == 1 and EXCEL_HINT.match(line):
                continue
            if '"' in line and self.keeps_empty_cells:
                cells = self._quoted_cells(number, chain([line], (more for _, more in lines)))
            else:
                cells = split(line, self.delimiter)
            if cells := trimmed(cells):
                yield Row(number, cells)

    def commented_header(self) -> list[str] | None:
        if not self.comments:
            return None
        rows = self._sampled_rows
        width = max(map(len, rows), default=0)
        nodes = {cell for row in rows for cell in row[:2]}
        comments = [line for line in reversed(self.comments) if re.search(r"\w", line)]
        for comment, delimiter in product(comments, (self.delimiter, "\t", ",", SPACES)):
            names = trimmed(split(comment.lstrip("#% "), delimiter))
            if (
                len(names) != width
                or width < 2
                or any(map(is_number, names))
                or nodes.intersection(names[:2])
            ):
                continue
            # Nobody writes a sentence with tabs, or right behind the mark with commas alone.
            is_set_apart = delimiter == "\t" or (delimiter != SPACES and not _COMMENT.match(comment))
            if (is_set_apart and comment is comments[0]) or self._names_columns(names):
                return names
        return None

    def _names_columns(self, names: list[str]) -> bool:
        """A sentence such as "flights from A to B" is no header, however many words it has."""
        options = self.file.options
        wanted = {str(name).casefold() for name in (*(options.columns or ()), options.weight or "")}
        is_wanted = not wanted.isdisjoint(name.casefold() for name in names if name)
        has_ends = any(is_pair(*pair) or end_columns(pair) for pair in pairwise(names))
        return is_wanted or has_ends or weight_name(names[2:]) is not None

    def columns(self, first_line: int, width: int, *, labels: Collection[int] = ()) -> Columns:
        text = self.file.text
        # The rows that the layout was worked out from have been split already.
        first_rows = [row for row in self.head if row.line >= first_line]
        if len(self.head) < HEAD_ROWS:
            return self.gather(first_rows, width)
        if not first_rows:
            return super().columns(first_line, width)
        sample = self.gather(first_rows, width).cells
        decimals = [
            column
            for column, cells in enumerate(sample)
            if column not in labels and point_marks_decimals(self.file, cells)
        ]
        start = _offset(text, first_line)
        if cells := read_regular(text, start, self.delimiter, sample, decimals):
            return self._as_meant(range(first_line, first_line + len(cells[0])), cells)
        text, skipped = without_blank_lines(text, start)
        if skipped and (cells := read_regular(text, 0, self.delimiter, sample, decimals)):
            lines = np.delete(np.arange(len(cells[0]) + skipped[-1] + 1), skipped)[: len(cells[0])]
            return self._as_meant(first_line + lines, cells)
        return super().columns(first_line, width)

    def _as_meant(self, lines: Lines, cells: list[Any]) -> Columns:
        if self._is_own_output:
            restored = np.frompyfunc(from_spreadsheet_safe, 1, 1)
            cells = [restored(column) if isinstance(column[0], str) else column for column in cells]
        return Columns(lines, cells)

    @staticmethod
    def _lines(text: bytes, first_line: int) -> Iterator[tuple[int, str]]:
        stream = io.BytesIO(text)
        stream.seek(_offset(text, first_line))
        return enumerate(map(bytes.decode, stream), first_line)

    def _quoted_cells(self, number: int, lines: Iterator[str]) -> list[str]:
        """One record, which runs over several lines if a quoted cell does."""
        # The reader reaches the zero byte only if the file ends inside a quoted cell.
        padded = chain((hold_brackets(line, self.delimiter) for line in lines), ["\0"])
        try:
            cells = next(csv.reader(padded, delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            cells = ["\0"]
        if cells[-1].endswith("\0"):
            raise self.file.error("a quotation mark is never closed", number)
        return [cell.replace("\0", self.delimiter) for cell in cells]

    @cached_property
    def _sample(self) -> list[str]:
        """The first lines that are surely no comments, or failing those, that may be none."""
        lines = (
            line for _, line in self._lines(self.file.text, 1) if line.strip() and not _COMMENT.match(line)
        )
        sample = list(islice(lines, HEAD_ROWS))
        return [line for line in sample if not _is_marked(line)] or sample

    def _is_comment(self, line: str, number: int) -> bool:
        """A mark with a word right behind it, as in #graphs, may begin a label instead."""
        if self._fixed_format or _COMMENT.match(line):
            return True
        if not _is_marked(line):
            return False
        cells = trimmed(split(line, self.delimiter))
        rows = self._sampled_rows
        is_at_the_top = line.strip() in self.comments
        # Programs differ in whether they write the empty cells at the end of a row.
        is_as_wide_as_a_row = any(len(row) == len(cells) for row in rows)
        if not is_as_wide_as_a_row or (is_at_the_top and " " in cells[0]) or end_columns(cells):
            return True
        if cells[0][:1] in self._marks_in_labels:
            return False
        if all(map(is_number, rows[-1][:2])):
            return True
        if self.file.options.labels == EXACT:
            return False
        # Above the rows it is a remark or names the columns, unless it leads to a node of the graph.
        if not is_at_the_top or any(cell in row[:2] for cell in cells[1:2] for row in rows):
            cause = f"{quoted(cells[0])} may be a label, or a comment that needs a space after its mark"
            self.file.ask(cause, [{"labels": EXACT}], number)
            return False
        return True

    @cached_property
    def _sampled_rows(self) -> list[list[str]]:
        return [cells for line in self._sample if (cells := trimmed(split(line, self.delimiter)))]

    @cached_property
    def _marks_in_labels(self) -> set[str]:
        """The comment marks with which a cell of the second column begins."""
        gap = re.escape(self.delimiter) if self.keeps_empty_cells else r" \t"
        pattern = rf'(?m)^ *(?![#%]+ )(?:"[^"\n]*")?[^{gap}\n]*[{gap}][ \t]*"?([#%])\S'
        return {mark.decode() for mark in set(re.findall(pattern.encode(), self.file.text))}


def _is_marked(line: str) -> bool:
    return line.lstrip().startswith(("#", "%"))


def _offset(text: bytes, line: int) -> int:
    stream = io.BytesIO(text)
    return sum(map(len, islice(stream, line - 1)))
