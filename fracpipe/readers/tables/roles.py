"""Which columns of an edge list hold the sources, the targets and the weights."""

from dataclasses import dataclass

from fracpipe.readers.input_file import InputFile, listing, quoted
from fracpipe.readers.names import (
    direction_of_pair,
    end_columns,
    is_no_weight,
    is_pair,
    might_be_weight,
    plain,
    weight_name,
)
from fracpipe.readers.numbers import MISSING
from fracpipe.readers.tables.heading import Heading


@dataclass
class Roles:
    """Columns count from 0. `weight_is_a_guess` where neither the header nor the user calls it a weight."""

    source: int
    target: int
    weight: int | None
    weight_is_a_guess: bool = False
    ends_are_named: bool = False


def assign_roles(file: InputFile, heading: Heading, width: int) -> Roles:
    ends = _ends(file, heading, width)
    is_named = bool(heading.names) and (
        end_columns(heading.names) is not None or is_pair(*(heading.names[end] for end in ends))
    )
    others = [column for column in range(width) if column not in ends]
    if file.options.weight is not None and not holds_dictionaries(heading, 2):
        weight = column_named(file, heading, width, file.options.weight)
        if weight in ends:
            raise file.error(f"{describe(heading, weight)} cannot hold both nodes and weights")
        return Roles(*ends, weight, ends_are_named=is_named)
    if name := weight_name([heading.names[column] for column in others if heading.names]):
        weight = _only(file, heading, heading.names.index(name))
        if plain(name) != "value" or heading.is_numeric(weight):
            return Roles(*ends, weight, ends_are_named=is_named)
    if heading.names and not (heading.is_tentative and others and might_be_weight(heading.names[others[0]])):
        guess = _unknown_weight(file, heading, others)
    else:
        guess = _unnamed_weight(file, heading, others)
    return Roles(*ends, guess, weight_is_a_guess=guess is not None, ends_are_named=is_named)


def describe(heading: Heading, column: int) -> str:
    name = heading.names[column] if heading.names else ""
    return f"column {quoted(name) if name else column + 1}"


def holds_dictionaries(heading: Heading, column: int) -> bool:
    """Whether a column has the attributes that NetworkX's write_edgelist writes."""
    return all(cell.startswith("{") and cell.endswith("}") for cell in heading.cells(column))


def _ends(file: InputFile, heading: Heading, width: int) -> tuple[int, int]:
    if file.options.columns is not None:
        first, second = (column_named(file, heading, width, wanted) for wanted in file.options.columns)
        if first == second:
            raise file.error(f"`columns=` names {describe(heading, first)} twice")
        return first, second
    if known := end_columns(heading.names):
        first, second = (_only(file, heading, column) for column in known)
        # Arrows point to their heads, but knowledge graphs put the head first and mean it as the source.
        if second < first and plain(heading.names[second]).startswith("head"):
            first, second = second, first
            _notice_ends(file, heading, first, second)
        return first, second
    filled = [column for column in range(width) if any(heading.cells(column))]
    if heading.names:
        return _ends_under_unknown_names(file, heading, filled)
    is_textual = (
        not heading.is_numeric(1) and not heading.is_numeric(2) and not holds_dictionaries(heading, 2)
    )
    if filled[:3] == [0, 1, 2] and is_textual and heading.counts_rows(0):
        raise file.error(
            "column 1 may number the rows or hold nodes; `columns=(2, 3)` or `columns=(1, 2)` settles it",
            heading.sample[0].line,
        )
    return (filled[0], filled[1]) if len(filled) > 1 else (0, 1)


def _ends_under_unknown_names(file: InputFile, heading: Heading, filled: list[int]) -> tuple[int, int]:
    unweighted = [column for column in filled if not weight_name([heading.names[column]])]
    unnumbered = [column for column in unweighted if heading.names[column]]
    likely = [
        column
        for column in unnumbered
        if not (is_no_weight(heading.names[column]) and heading.counts_rows(column))
    ]
    first, second, *rest = next(
        (columns for columns in (likely, unnumbered, filled) if len(columns) > 1), [0, 1]
    )
    if not is_pair(heading.names[first], heading.names[second]):
        _check_no_better_ends(file, heading, [first, second, *rest])
    direction = direction_of_pair(heading.names[first], heading.names[second])
    if direction < 0:
        first, second = second, first
    if rest and not direction and not heading.is_tentative:
        _notice_ends(file, heading, first, second)
    return first, second


def _check_no_better_ends(file: InputFile, heading: Heading, columns: list[int]) -> None:
    """The first two columns are in doubt if one has a partner by name, or the words stand elsewhere."""
    names = heading.names
    has_partner = any(is_pair(names[end], names[other]) for end in columns[:2] for other in columns[2:])
    textual = [column for column in columns if not heading.is_numeric(column)]
    has_words_elsewhere = len(textual) > 1 and textual[:2] != columns[:2]
    are_borne_out = heading.shared_labels(*columns[:2]) and not (
        has_words_elsewhere and heading.shared_labels(*textual[:2])
    )
    if has_partner or (has_words_elsewhere and not are_borne_out and not heading.is_tentative):
        raise file.error(f"it is unclear which of {listing(names)} are source and target; set `columns=`")


def _notice_ends(file: InputFile, heading: Heading, first: int, second: int) -> None:
    file.notice(f"edges run from {describe(heading, first)} to {describe(heading, second)}; see `columns=`")


def _unknown_weight(file: InputFile, heading: Heading, others: list[int]) -> int | None:
    """The one column of numbers whose name does not rule it out."""
    numeric = [column for column in others if heading.is_numeric(column)]
    likely = [column for column in numeric if not is_no_weight(heading.names[column])]
    if len(likely) == 1:
        return likely[0]
    names = [heading.names[column] for column in numeric if might_be_weight(heading.names[column])]
    file.notice_unused_weights("column", names)
    return None


def _unnamed_weight(file: InputFile, heading: Heading, others: list[int]) -> int | None:
    """The third column, unless the user has chosen columns and left it out."""
    others = [column for column in others if any(heading.cells(column))]
    weight = None
    if others and (file.options.columns is None or holds_dictionaries(heading, others[0])):
        is_missing = all(cell.lower() in MISSING for cell in heading.cells(others[0]))
        if heading.is_numeric(others[0]) or is_missing or holds_dictionaries(heading, others[0]):
            weight = others.pop(0)
    if others and file.options.weighted:
        unused = ", ".join(str(column + 1) for column in others[:12])
        file.notice(f"column {unused} was not used; `columns=` and `weight=` choose the columns")
    return weight


def column_named(file: InputFile, heading: Heading, width: int, wanted: str | int) -> int:
    """A column by its name, in any letter case, or else by its number from 1."""
    if isinstance(wanted, str):
        for names, name in (
            (heading.names, wanted),
            ([name.casefold().lstrip("#% ") for name in heading.names], wanted.casefold().lstrip("#% ")),
        ):
            if names.count(name) == 1:
                return names.index(name)
    if str(wanted).isdecimal() and 1 <= int(wanted) <= width:
        return int(wanted) - 1
    known = (
        f"its columns are {listing(heading.names)}"
        if heading.names
        else f"it has no header, and its columns count from 1 to {width}"
    )
    raise file.error(f"it has no single column {quoted(wanted)}; {known}")


def _only(file: InputFile, heading: Heading, column: int) -> int:
    name = heading.names[column]
    if sum(plain(other) == plain(name) for other in heading.names) > 1:
        raise file.error(f"two columns are called {quoted(name)}; give numbers to `columns=` or `weight=`")
    return column
