"""Matching labels: the one place that decides whether two spellings name the same node or subject."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.output import from_spreadsheet_safe

_MOST_LABELS_COMPARED = 50_000
_WHOLE_NUMBER = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0+)?")
_NUMBER_IN_A_NAME = re.compile(r"\D*?(\d+(?:[.,]\d+)?(?:[eE][+-]?\d+)?)\D*")
# A date from the year down, or a span of days as pandas prints it.
_MOMENT = re.compile(r"\d{4}[-/]\d\d?\b.*|\d+ days? .*")


class LabelIndex:
    """Finds the places of labels in a sequence of distinct ones."""

    def __init__(self, labels: Sequence[Hashable]) -> None:
        self._labels = labels

    def find(self, label: Hashable) -> int | None:
        """The place of a label, or None. 7, 7.0 and "7" are one label, unless the sequence has several."""
        if isinstance(self._labels, range):
            # Numbered nodes need no dictionary, which takes a second for a few million.
            number = as_whole_number(label)
            return self._labels.index(number) if number is not None and number in self._labels else None
        # Python takes True for 1, so a truth value goes by its text alone.
        if not isinstance(label, bool | np.bool_):
            try:
                return self._places[label]
            except KeyError:
                pass
            except TypeError:
                return None
        places = map(self._places_by_text.get, _spellings(label))
        return next((place for place in places if place is not None), None)

    def match(self, wanted: Sequence[Hashable]) -> list[int | None]:
        """The place of each label, or None.

        Another letter case, or the way in which R and MATLAB rewrite names, is accepted only if it pairs off
        all the labels of both sides. That is evidence, where a single likeness would be a guess.
        """
        places = list(map(self.find, wanted))
        if None not in places or len(wanted) != len(self._labels):
            return places
        for key in (str.casefold, simplified):
            by_key = {key(as_text(label)): place for place, label in enumerate(self._labels)}
            keys = [key(as_text(label)) for label in wanted]
            if len(by_key) == len(keys) and by_key.keys() == set(keys):
                return [by_key[one] for one in keys]
        return places

    def resembles(self, label: str) -> bool:
        """Whether `match` might accept it. That tells which row or column has the labels, and no more."""
        return self.find(label) is not None or simplified(as_text(label)) in self._simplified

    def nearest(self, label: Hashable) -> str:
        """The end of a message about a label that is not there."""
        if isinstance(self._labels, range):
            return f"its nodes are numbered from {self._labels[0]} to {self._labels[-1]}"
        texts = {str(own).casefold(): str(own) for own in self._labels}
        key = str(label).casefold()
        # Comparing takes long, so a large graph offers only the labels that begin alike.
        candidates = list(texts)
        for length in range(1, len(key) + 1):
            if len(candidates) > _MOST_LABELS_COMPARED:
                candidates = [text for text in candidates if text.startswith(key[:length])]
        nearest = difflib.get_close_matches(key, candidates[:_MOST_LABELS_COMPARED], cutoff=0.5)
        nearest = nearest or [text for text in texts if key in text][:3]
        listed = ", ".join(repr(texts[text]) for text in nearest or list(texts)[:3])
        return f"{'the nearest' if nearest else 'its first'} labels are {listed}"

    @cached_property
    def _places(self) -> dict[Hashable, int]:
        places = dict(zip(self._labels, range(len(self._labels)), strict=True))
        if len(places) < len(self._labels):
            twice = next(label for place, label in enumerate(self._labels) if places[label] != place)
            raise FracpipeError(f"two nodes have the label {twice!r}")
        return places

    @cached_property
    def _simplified(self) -> set[str]:
        if len(self._labels) > _MOST_LABELS_COMPARED:
            return set()
        return {simplified(as_text(label)) for label in self._labels} - {""}

    @cached_property
    def _places_by_text(self) -> dict[str, int]:
        return {as_text(label): place for place, label in enumerate(self._labels)}


def match_axes(
    rows: Sequence[Hashable], columns: Sequence[Hashable], *, may_be_placeholders: bool = True
) -> tuple[Sequence[Hashable], list[int] | None]:
    """A square matrix's labels, and the row that belongs to each column; None for the one in its place.

    An axis without labels is empty. It follows the other, as one with placeholders does.
    """
    if not rows or not columns or list(rows) == list(columns):
        return rows or columns, None
    places = LabelIndex(rows).match(columns)
    found = [place for place in places if place is not None]
    if len(set(found)) == len(rows):
        return rows, found
    if not found and may_be_placeholders:
        if are_made_up(columns) or are_row_numbers(columns):
            return rows, None
        if are_row_numbers(rows):
            return columns, None
    if None not in places:
        raise FracpipeError("two columns have the same label")
    stray = columns[places.index(None)]
    raise FracpipeError(f"the column {stray!r:.60} has no row: rows and columns must be the same nodes")


def times_of_columns(headings: Sequence[Hashable], times: Sequence[float]) -> list[float]:
    """The time of each column of observations. Headings such as 3 or "day 3" decide if they are the times.

    Other headings, such as dates or the numbers of visits, go by position if they are ordered as the times.
    """
    moments = list(map(_moment_in, headings))
    known = [(moment, time) for moment, time in zip(moments, times, strict=False) if moment]
    numbers = [moment[0] for moment, _ in known if len(moment) == 1]
    if len(headings) != len(times) or len(dict(known)) < len(known):
        return list(times)
    if sorted(numbers) == sorted(times):
        return numbers
    by_heading = [time for _, time in sorted(known)]
    are_all_numbers = len(numbers) == len(times)
    if are_all_numbers and are_row_numbers([f"{number:g}" for number in numbers]):
        return list(times)
    if by_heading == sorted(by_heading) and (not are_all_numbers or set(numbers).isdisjoint(times)):
        return list(times)
    raise FracpipeError(
        f"the columns of observations are headed {', '.join(map(str, headings))}, which does not fit the "
        f"times {', '.join(f'{time:g}' for time in times)}; give the times in the headings, or rename them"
    )


def are_made_up(labels: Sequence[Hashable]) -> bool:
    """Whether these are the V1, V2, ... with which R and MATLAB head columns that have no names."""
    return any(_count_up(labels, stem, 1) for stem in ("V", "X", "Var"))


def are_row_numbers(labels: Sequence[Hashable]) -> bool:
    return _count_up(labels, "", 0) or _count_up(labels, "", 1)


def simplified(label: str) -> str:
    """What is left of a name when R or MATLAB has made a column's name of it: New.York, or X7 for 7."""
    if re.fullmatch(r"[\d.,+-]+", label):
        return label
    return re.sub(r"^x(?=[\d\W_])|[\W_]", "", label.casefold())


def as_text(label: Hashable) -> str:
    """Without differences that nobody sees: an accent stored apart from its letter, or a no-break space."""
    return unicodedata.normalize("NFC", str(label)).replace("\N{NO-BREAK SPACE}", " ")


def as_whole_number(label: Hashable) -> int | None:
    if type(label) is int:
        return label
    digits = _WHOLE_NUMBER.fullmatch(str(label))
    return int(digits[1]) if digits else None


def _moment_in(heading: Hashable) -> tuple[float, ...]:
    """What sorts a heading in time, if anything does."""
    if _MOMENT.fullmatch(str(heading)):
        return tuple(map(float, re.findall(r"\d+", str(heading))))
    number = _NUMBER_IN_A_NAME.fullmatch(str(heading))
    return (float(number[1].replace(",", ".")),) if number else ()


def _spellings(label: Hashable) -> Iterator[str]:
    text = as_text(label)
    yield text
    yield from_spreadsheet_safe(text)
    number = as_whole_number(text)
    if number is not None:
        yield from (str(number), f"{number}.0")


def _count_up(labels: Sequence[Hashable], stem: str, first: int) -> bool:
    return all(str(label) == f"{stem}{number}" for number, label in enumerate(labels, first))
