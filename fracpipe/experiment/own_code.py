"""An analyst's own code: loading it, and saying where it has failed."""

import copy
import runpy
import traceback
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from fracpipe.errors import FracpipeError


@dataclass(frozen=True)
class OwnCode:
    """A function in a file, with the keyword arguments that it is to get."""

    file: Path
    function: str
    options: dict[str, Any]

    def load(self) -> Callable[..., Any]:
        """Anew each time, so that nothing which one timing has cached makes the next one cheaper."""
        try:
            names = runpy.run_path(str(self.file))
        except (Exception, SystemExit) as error:
            raise FracpipeError(f"{self.file.name} cannot be run: {_described(error)}") from error
        function = names.get(self.function)
        if not callable(function):
            raise FracpipeError(f"{self.file.name} has no function {self.function}")
        return partial(function, **copy.deepcopy(self.options))


def yielded_by(function: Callable[[Any], Iterable[Any]], argument: object, failure: str) -> Iterator[object]:
    """What `function(argument)` yields. Any exception becomes a FracpipeError that begins with `failure`."""
    try:
        yield from function(argument)
    except (Exception, SystemExit) as error:
        raise FracpipeError(f"{failure}: {_described(error)}{_place(error)}") from error


def _described(error: BaseException) -> str:
    return f"{type(error).__name__}: {error!s:.500}"


def _place(error: BaseException) -> str:
    """The last line that ran in the function's own file. The first frame is ours, and the next its own."""
    frames = traceback.extract_tb(error.__traceback__)[1:]
    if not frames:
        return ""
    own = [frame for frame in frames if frame.filename == frames[0].filename]
    return f" ({Path(own[-1].filename).name}, line {own[-1].lineno})"
