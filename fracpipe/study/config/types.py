"""The kinds of value that a study's settings take, and the base of each section."""

import os
import re
from collections.abc import Hashable
from importlib import import_module
from typing import Annotated, Any, TypeVar
from urllib.parse import unquote, urlsplit

import pydantic
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag

from fracpipe.spelling import unknown

Item = TypeVar("Item", bound=Hashable)

_USUAL_METHODS = "polynomial si-spectral si-time eds-laplace eds-cauchy auto"
_USUAL_DESINGULARIZATIONS = "none corrected shift projection implicit"
_USUAL_EXAMPLES = "minnesota random-directed ring grid"


def _one_of(kind: str, module: str, table: str, usual: str = "") -> Any:
    """Checks a name against a table. For the `usual` ones, a run with nothing to do need not import SciPy."""

    def check(name: str) -> str:
        if name in usual.split():
            return name
        known = getattr(import_module(module), table)
        if name not in known:
            raise ValueError(unknown(kind, name, known))
        return name

    return AfterValidator(check)


def is_web_address(location: str) -> bool:
    return re.match(r"https?://[^/]", location) is not None


def located(text: str) -> str:
    """A web address as it is; a path from a file:// address, or with `~` expanded."""
    return os.path.expanduser(unquote(urlsplit(text).path) if text.startswith("file://") else text)  # noqa: PTH111


def _on_one_line(text: str) -> str:
    if not text.isprintable():
        raise ValueError(f"this goes into a job script, so it must be one line of plain text, not {text!r}")
    return text


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float | dict) else value


def _distinct(values: list[Item]) -> list[Item]:
    return list(dict.fromkeys(values))


Several = Annotated[list[Item], BeforeValidator(_as_list), Field(min_length=1), AfterValidator(_distinct)]
Text = Annotated[str, Field(min_length=1)]
Nodes = Annotated[
    Annotated[Text, Tag("(label)")] | Annotated[tuple[Text, ...], Field(min_length=1), Tag("(list)")],
    Discriminator(lambda value: "(list)" if isinstance(value, list | tuple) else "(label)"),
]
Line = Annotated[Text, AfterValidator(_on_one_line)]
Location = Annotated[Text, AfterValidator(located)]
Alpha = Annotated[float, Field(gt=0, le=1)]
Time = Annotated[float, Field(ge=0)]
MethodName = Annotated[str, _one_of("method", "fracpipe.solver.arguments", "METHODS", _USUAL_METHODS)]
DesingularizationName = Annotated[
    str,
    _one_of(
        "desingularization",
        "fracpipe.krylov.desingularization",
        "DESINGULARIZATIONS",
        _USUAL_DESINGULARIZATIONS,
    ),
]
FormatName = Annotated[str, _one_of("format", "fracpipe.readers.formats", "FORMATS")]
ExampleName = Annotated[str, _one_of("example", "fracpipe.graph.examples", "EXAMPLES", _USUAL_EXAMPLES)]


class Settings(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        use_attribute_docstrings=True,
    )

    def _require_one_of(self, *keys: str) -> None:
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) != 1:
            found = f", not {' and '.join(given)}" if given else ""
            raise ValueError(f"give exactly one of {', '.join(keys)}{found}")
