"""A table as LaTeX that needs no package. Any text stays text, and compiles under every engine."""

import math
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from fracpipe.study.report.names import TABLE_MARK

# A tabular cannot break across pages, so a long table comes as several.
_ROWS_ON_A_PAGE = 40
_LONGEST_IN_A_LINE, _LONGEST_TEXT = 40, 300
_PREAMBLE = (
    TABLE_MARK
    + r""" \input this file. pdfLaTeX shows a character that it lacks by its number.
\providecommand{\fracpipechar}[2]{\ifdefined\Umathcode#1\else[U+#2]\allowbreak\fi}
% With the package graphicx, a table that is wider than the line shrinks to fit.
\providecommand{\fracpipefit}[1]{\noindent{\sbox0{#1}%
\ifdefined\resizebox\ifdim\wd0>\linewidth\sbox0{\resizebox{\linewidth}{!}{\usebox0}}\fi\fi\usebox0}}
"""
)
_SPELLED = {character: f"\\{character}" for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "`": r"\textasciigrave{}",
    "α": r"$\alpha$",
    "λ": r"$\lambda$",
    "₂": "$_2$",
    "ₙ": "$_n$",
    "ᵀ": "$^T$",
    "−": "$-$",
}
# What LaTeX's default font encoding has beyond ASCII: these letters, and these accents on any Latin letter.
_LETTERS = "ßæÆœŒøØłŁ–—"
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)


def as_latex(table: pd.DataFrame, bold: pd.DataFrame | None = None, gaps: pd.DataFrame | None = None) -> str:
    """For the last columns, `bold` tells which cells to set so, and `gaps` has the words for empty ones."""
    marks = np.zeros(table.shape, dtype=bool)
    if bold is not None:
        marks[:, -bold.shape[1] :] = bold.eq(True)
    cells = table.astype(object).where(table.notna(), None).to_numpy(copy=True)
    if gaps is not None:
        last = slice(-gaps.shape[1], None)
        cells[:, last] = np.where(pd.isna(cells[:, last]), gaps, cells[:, last])
    rows = [
        _row(
            [
                rf"\textbf{{\boldmath {_cell(value)}}}" if mark else _cell(value)
                for value, mark in zip(*row, strict=True)
            ]
        )
        for row in zip(cells, marks, strict=True)
    ]
    columns = "".join(_alignment(column) for _, column in table.items())
    headings = _row(list(map(_heading, table.columns)))
    head = f"\\fracpipefit{{\\begin{{tabular}}{{{columns}}}\n\\hline\n{headings}\\hline\n"
    pages = (rows[first : first + _ROWS_ON_A_PAGE] for first in range(0, len(rows) or 1, _ROWS_ON_A_PAGE))
    return _PREAMBLE + "\n".join(f"{head}{''.join(page)}\\hline\n\\end{{tabular}}}}%\n" for page in pages)


def _alignment(column: pd.Series) -> str:
    if pd.api.types.is_numeric_dtype(column):
        return "r"
    is_long = any(len(_text(str(cell))) > _LONGEST_IN_A_LINE for cell in column)
    return r"p{.3\linewidth}" if is_long else "l"


def _heading(name: str) -> str:
    """Its last word goes into a second line, since the numbers below it are short."""
    first, _, last = " ".join(name.split()).rpartition(" ")
    return rf"\shortstack[r]{{\strut {_text(first)}\\\strut {_text(last)}}}" if first else _text(name)


def _row(cells: list[str]) -> str:
    # The line break before it would take a leading [ or * for its own argument.
    return re.sub(r"^(?=\s*[\[*])", "{}", " & ".join(cells)) + " \\\\\n"


def _cell(value: Any) -> str:
    if value is None:
        return "--"
    if isinstance(value, str | bool):
        return _text(str(value))
    if math.isinf(value):
        return rf"${'-' * (value < 0)}\infty$"
    if value == int(value) and abs(value) < 1e9:
        return f"${int(value):,}$".replace(",", r"\,")
    mantissa, _, exponent = f"{value:.3g}".partition("e")
    return rf"${mantissa} \cdot 10^{{{int(exponent)}}}$" if exponent else f"${mantissa}$"


def _text(text: str) -> str:
    text = unicodedata.normalize("NFC", " ".join(text.split()))
    text = text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}..."
    # Two of these in a row would be set as one dash or quotation mark.
    return re.sub(r"([-',])(?=\1)", r"\1{}", "".join(map(_character, text)))


def _character(character: str) -> str:
    letter, *marks = list(unicodedata.normalize("NFD", character))
    if character in _SPELLED or character in _LETTERS or " " <= character <= "~":
        return _SPELLED.get(character, character)
    if letter.isascii() and letter.isalpha() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{letter}}}"
    return rf"\fracpipechar{{{character if character.isprintable() else ''}}}{{{ord(character):04X}}}"
