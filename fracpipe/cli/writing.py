"""Results as CSV, HDF5 or a workbook, and pictures."""

import itertools
import operator
import os
import re
import sys
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import fracpipe
from fracpipe.errors import FracpipeError
from fracpipe.output import replacing, spreadsheet_safe, storable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FORMAT_VERSION = 1
_DELIMITERS = {".csv": ",", ".txt": ",", "": ",", ".tsv": "\t"}
_HDF5_SUFFIXES = (".h5", ".hdf5")
_WORKBOOK_SUFFIX = ".xlsx"
_PICTURE_SUFFIXES = (".png", ".pdf", ".svg", ".eps", ".jpg", ".jpeg")
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]|^[ #%]| $')
_ROWS_AT_ONCE = 2**16
_MOST_PANELS = 12


@dataclass(frozen=True)
class Pairs:
    """A matrix with a row for each node and a column for each of `others`. `names` head the two in a table.

    With `entries`, the rows and the columns of a sparse matrix, a result has one axis over those instead.
    """

    names: tuple[str, str]
    others: Sequence[Hashable]
    entries: tuple[Any, Any] | None = None


@dataclass(frozen=True)
class Result:
    """Each of `columns` runs over `axes`, then over any `nodes` or `pairs`. Only HDF5 holds `extras`."""

    axes: dict[str, Sequence[float]]
    nodes: Sequence[Hashable] | None
    columns: dict[str, Any]
    extras: dict[str, Any] = field(default_factory=dict)
    pairs: Pairs | None = None
    heading: str = "node"


def check_destinations(
    output: Path | None, plot: Path | None, *inputs: str | Path | None, animates: bool = False
) -> None:
    """Refuse before the work what could not be written after it."""
    pictures = (*_PICTURE_SUFFIXES, *[".gif"] * animates)
    for path, suffixes in ((output, (*_DELIMITERS, *_HDF5_SUFFIXES, _WORKBOOK_SUFFIX)), (plot, pictures)):
        if path is None or (path is output and _is_stream(path)):
            continue
        if path.is_dir():
            raise FracpipeError(f"cannot write {path}: it is a folder")
        if path.suffix.lower() not in suffixes:
            raise FracpipeError(
                f"cannot write {path}: its name must end in one of {', '.join(filter(None, suffixes))}"
            )
        if not path.parent.is_dir():
            raise FracpipeError(f"cannot write {path}: there is no folder {path.parent}")
        if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
            raise FracpipeError(f"cannot write {path}: permission denied")
        if path.exists() and any(Path(read).exists() and path.samefile(read) for read in inputs if read):
            raise FracpipeError(f"{path} is an input of this command; name another file for the output")


def check_panels(plot: Path | None, items: Sequence[Any], kind: str) -> None:
    if plot is not None and len(items) > _MOST_PANELS:
        raise FracpipeError(f"--plot draws a panel for each {kind}, and at most {_MOST_PANELS}")


def write_result(result: Result, output: Path | None) -> None:
    if output is None or _is_stream(output):
        write_text(_lines(result, ","), output)
    elif output.suffix.lower() in _HDF5_SUFFIXES:
        with replacing(output) as temporary:
            _write_hdf5(result, temporary)
    elif output.suffix.lower() == _WORKBOOK_SUFFIX:
        from fracpipe.cli.workbook import write_workbook

        with replacing(output) as temporary:
            write_workbook(_header(result), _rows(result), temporary)
    else:
        write_text(_lines(result, _DELIMITERS[output.suffix.lower()]), output)


def write_text(lines: Iterator[str], output: Path | None) -> None:
    if output is None or str(output) == "-":
        _write_lines(lines, sys.stdout.buffer)
    elif _is_stream(output):
        with output.open("ab") as stream:
            _write_lines(lines, stream)
    else:
        with replacing(output) as temporary, temporary.open("wb") as stream:
            _write_lines(lines, stream)


def write_picture(figure: "Figure", path: Path) -> None:
    from matplotlib import rc_context

    # 42 is TrueType. Publishers refuse the default, Type 3.
    with replacing(path) as temporary, rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(temporary, dpi=150)


@contextmanager
def panels(path: Path, titles: list[str]) -> Iterator[list["Axes"]]:
    """Yield axes for each title, one below the other, and then save their figure."""
    from matplotlib.figure import Figure

    from fracpipe.plots.text import as_plain_text

    figure = Figure(figsize=(7, 1 + 3.2 * len(titles)), layout="constrained")
    axes = list(figure.subplots(len(titles), squeeze=False).flat)
    yield axes
    for ax, title in zip(axes, titles, strict=True):
        as_plain_text(ax.set_title(title or ax.get_title()))
    write_picture(figure, path)


def _is_stream(path: Path) -> bool:
    return str(path) in ("-", "/dev/stdout") or path.is_char_device() or path.is_fifo()


def _write_lines(lines: Iterator[str], stream: BinaryIO) -> None:
    while block := "".join(itertools.islice(lines, _ROWS_AT_ONCE)):
        # An unbuffered stream may take only a part.
        rest = memoryview(block.encode(errors="backslashreplace"))
        while rest:
            rest = rest[stream.write(rest) :]
    stream.flush()


def _header(result: Result) -> list[str]:
    names = result.pairs.names if result.pairs else [result.heading] * (result.nodes is not None)
    return [*names, *result.axes, *result.columns]


def _lines(result: Result, delimiter: str) -> Iterator[str]:
    yield delimiter.join(_header(result)) + "\n"
    for labels, point, columns in _cases(result, lambda label: _cell(str(label)) + delimiter, ""):
        parameters = "".join(f"{value!r}{delimiter}" for value in point)
        values = map(delimiter.join, zip(*(map(repr, column) for column in columns), strict=True))
        yield from (f"{label}{parameters}{cells}\n" for label, cells in zip(labels, values, strict=True))


def _rows(result: Result) -> Iterator[tuple[Any, ...]]:
    for labels, point, columns in _cases(result, lambda label: (label,), ()):
        yield from ((*label, *point, *values) for label, *values in zip(labels, *columns, strict=True))


def _cases(
    result: Result, as_cell: Callable[[Hashable], Any], no_cell: Any
) -> Iterator[tuple[Iterable[Any], list[float], list[Iterator[Any]]]]:
    """For each point of the axes: the rows' labels as a sum of cells, the point, and the columns."""
    pairs = result.pairs
    nodes = [no_cell] if result.nodes is None else list(map(as_cell, result.nodes))
    others = list(map(as_cell, pairs.others)) if pairs else []
    for point in itertools.product(*map(enumerate, result.axes.values())):
        labels: Iterable[Any] = nodes
        if pairs and pairs.entries:
            labels = (nodes[i] + others[j] for i, j in zip(*map(_items, pairs.entries), strict=True))
        elif pairs:
            labels = itertools.starmap(operator.add, itertools.product(nodes, others))
        index = tuple(position for position, _ in point)
        columns = [_items(column[index].reshape(-1)) for column in result.columns.values()]
        yield labels, [value for _, value in point], columns


def _items(array: Any) -> Iterator[Any]:
    """As Python's numbers, of which all at once would take four times the array's memory."""
    blocks = (array[first : first + _ROWS_AT_ONCE].tolist() for first in range(0, len(array), _ROWS_AT_ONCE))
    return itertools.chain.from_iterable(blocks)


def _cell(label: str) -> str:
    text = spreadsheet_safe(label)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _write_hdf5(result: Result, path: Path) -> None:
    import h5py

    # Through a Python file, a full disk is a plain OSError and no file lock is needed.
    with path.open("w+b") as stream, h5py.File(stream, "w") as file:
        file.attrs.update(format_version=_FORMAT_VERSION, fracpipe_version=fracpipe.__version__)
        labelled = {f"{result.heading}s": result.nodes}
        if pairs := result.pairs:
            labelled[f"{pairs.names[1]}s"] = pairs.others
            file.update(zip(("rows", "columns"), pairs.entries or (), strict=False))
        for name, labels in labelled.items():
            if labels is not None:
                file.create_dataset(name, data=storable(labels), dtype=h5py.string_dtype())
        for name, values in (result.axes | result.columns | result.extras).items():
            file[name] = values
