"""Which subject a cell of a table names."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from fracpipe.graph.labels import LabelIndex, are_row_numbers, as_text
from fracpipe.graph.totals import is_total
from fracpipe.graph.weights import words
from fracpipe.readers.input_file import InputFile, listing
from fracpipe.readers.numbers import is_number

SUBJECT_WORDS = {"subject", "participant", "patient", "mouse", "animal", "graph"}
_STATISTICS = ("mean", "average", "median", "sd", "std")
# A graph's name gets an underscore before a sign that a spreadsheet would take for a formula.
_GUARD = re.compile(r"^_(?=[=+\-@])")
_BIDS_SUBJECT = re.compile(r"(?<![^/_])sub-[^\W_]+")


class SubjectNames:
    """Finds a subject by its name, or by a part of it that no other has.

    Slashes divide the parts, and so do underscores, as in the BIDS name sub-01_ses-2_connectome. With
    `are_places`, the numbers that end the names only count the matrices of a stack.
    """

    def __init__(self, names: Iterable[str], *, are_places: bool = False) -> None:
        self.names = list(names)
        self.are_places = are_places
        whole = {name.casefold(): name for name in self.names}
        parts = [(part, name) for key, name in whole.items() for part in _parts(key)]
        counts = Counter(part for part, _ in parts)
        aliases = {part: name for part, name in parts if counts[part] == 1} | whole
        self._named = list(aliases.values())
        self._aliases = LabelIndex(list(aliases))
        self._sessions: dict[str, list[str]] = {}
        for key, name in whole.items():
            for participant in set(_BIDS_SUBJECT.findall(key)):
                self._sessions.setdefault(participant, []).append(name)

    def find(self, cell: str) -> str | None:
        place = self._aliases.find(cell.casefold())
        return None if place is None else self._named[place]

    def find_all(self, cell: str) -> list[str]:
        """A BIDS participant has a graph for each session."""
        name = self.find(cell)
        return [name] if name else self._sessions.get(as_text(cell).casefold(), [])

    def is_summary(self, cell: str) -> bool:
        """Whether this heads a total or a mean of the subjects, and is none of them."""
        return is_summary(cell) and not self.find(cell)

    def refuse_shift(self, file: InputFile, cells: Sequence[str]) -> None:
        """Numbers that match only in part may count from another start, and then each match is wrong."""
        found = {cell: name for cell in cells if (name := self.find(cell))}
        strangers = [cell for cell in cells if cell not in found]
        absent = sorted(set(self.names) - set(found.values()), key=self.names.index)
        if not found or not all(map(is_number, found)):
            return
        numbers = sorted((name.rpartition("/")[2] for name in self.names), key=lambda text: (len(text), text))
        if self.are_places:
            could_be_shifted = bool(strangers or absent)
        else:
            could_be_shifted = bool(strangers and absent) and are_row_numbers(numbers)
        if could_be_shifted:
            left = [
                *[f"nothing matches its {listing(strangers)}"] * bool(strangers),
                *[f"it lacks {listing(absent)}"] * bool(absent),
            ]
            example = (
                "in full, as in " + repr(self.names[0])
                if "/" in self.names[0]
                else "alike, and not by bare numbers"
            )
            raise file.error(
                f"its numbers of subjects match only in part, so they may be shifted: {', and '.join(left)}; "
                f"give it one for each, or name the subjects {example}"
            )


def is_summary(cell: str) -> bool:
    """A digit makes it an id, such as ALL-07."""
    return (is_total(cell) or words(cell) in _STATISTICS) and not any(map(str.isdigit, cell))


def heads_ids(heading: str) -> bool:
    return not {*SUBJECT_WORDS, "id"}.isdisjoint(words(heading).split())


def _parts(name: str) -> set[str]:
    """A number between underscores is more often a session or a count of regions than a subject."""
    steps = set(name.split("/"))
    pieces = {piece for step in steps for piece in step.split("_") if piece and not is_number(piece)}
    return steps | pieces | {_GUARD.sub("", step) for step in (name, *steps)}
