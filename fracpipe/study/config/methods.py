"""The methods that a study compares: the paper's by name, and an analyst's own."""

import itertools
import math
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from fracpipe.output import printable
from fracpipe.study.config.options import as_argument, as_text, label
from fracpipe.study.config.types import MethodName, Settings, Several, Text, located

MOST_COMBINATIONS = 1000

# A pole that is not allowed fails its method alone, when it runs. So any value passes here.
Pole = Annotated[
    Annotated[float, Field(allow_inf_nan=True)] | str,
    Field(union_mode="left_to_right"),
    BeforeValidator(lambda pole: str(pole).replace(".inf", "inf")),
    # JSON has no infinity.
    pydantic.PlainSerializer(lambda pole: str(pole), when_used="json"),
]


class OwnMethod(Settings):
    """A method of your own, from exactly one of `poles`, `rule` and `run`."""

    name: Text
    """In the tables and the figures."""
    poles: Annotated[tuple[Pole, ...], Field(min_length=1)] | None = None
    """For a rational Krylov method, in the graph's units: each negative, `inf`, or complex as in `-1+2j`.
    They are taken in turn, over and over."""
    rule: Text | None = None
    """`FILE.py:FUNCTION`, a function that gives the poles as for `fracpipe.iterates`."""
    run: Text | None = None
    """`FILE.py:FUNCTION`, any method as a generator of iterates."""
    options: Annotated[dict[str, Any], BeforeValidator(as_text)] | None = None
    """Keyword arguments for `rule` or `run`. Lists make a method for each combination of their values,
    up to 1,000."""

    def __hash__(self) -> int:
        return hash(self.name)

    @field_validator("name")
    @classmethod
    def _fits_in_a_table(cls, name: str) -> str:
        if printable(name) != name:
            raise ValueError(f"a name has no control characters, but {name!r} has")
        return name

    @field_validator("rule", "run")
    @classmethod
    def _names_a_function(cls, code: str | None) -> str | None:
        if code is None:
            return None
        file, _, function = code.rpartition(":")
        if not (file and function.isidentifier()):
            raise ValueError(f"write the file and the function, as in mine.py:ladder, not {code!r}")
        return f"{located(file)}:{function}"

    @field_validator("options")
    @classmethod
    def _are_arguments(cls, options: dict[str, Any] | None) -> dict[str, Any] | None:
        grid = _grid(options)
        for name in options or ():
            if not name.isidentifier():
                raise ValueError(f"{name!r} cannot be the name of an argument in Python")
            if grid.get(name) == []:
                raise ValueError(f"{name} has no value; for an empty list as its value, write [[]]")
        if math.prod(map(len, grid.values())) > MOST_COMBINATIONS:
            raise ValueError(f"they have more than the limit of {MOST_COMBINATIONS:,} combinations")
        return options

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        self._require_one_of("poles", "rule", "run")
        if self.options and self.poles:
            raise ValueError("options are for a function, so they need rule or run")
        return self

    @property
    def kind(self) -> str:
        """The key that it is given by."""
        return next(key for key in ("poles", "rule", "run") if getattr(self, key))

    @property
    def file(self) -> str | None:
        code = self.rule or self.run
        return code and code.rpartition(":")[0]

    @property
    def function(self) -> str:
        return (self.rule or self.run or "").rpartition(":")[2]

    def with_file(self, path: str) -> Self:
        return self.model_copy(update={self.kind: f"{path}:{self.function}"})

    def pole_values(self) -> list[Any]:
        """Text that spells no number stays as it is, and is refused when the method runs."""
        values: list[Any] = list(self.poles or ())
        for index, pole in enumerate(values):
            if isinstance(pole, str):
                with suppress(ValueError):
                    values[index] = complex(pole.replace(" ", ""))
        return values

    def variants(self) -> list["Variant"]:
        """One for each combination of options. Its name shows those that were given as lists."""
        grid = _grid(self.options)
        variants = []
        for values in itertools.product(*grid.values()):
            chosen = dict(zip(grid, values, strict=True))
            name = self.name
            if chosen:
                name += "[" + ", ".join(f"{key}={label(value)}" for key, value in chosen.items()) + "]"
            variants.append(Variant(name, self, (self.options or {}) | chosen))
        return variants


@dataclass(frozen=True)
class Variant:
    """A method of the tables: an analyst's own, with one value for each of its options."""

    name: str
    method: OwnMethod
    options: dict[str, Any]

    def arguments(self) -> dict[str, Any]:
        return as_argument(self.options)


def _grid(options: dict[str, Any] | None) -> dict[str, list[Any]]:
    return {name: values for name, values in (options or {}).items() if isinstance(values, list)}


def variants_of(methods: Iterable[OwnMethod]) -> dict[str, Variant]:
    return {variant.name: variant for method in methods for variant in method.variants()}


def names_of(method: str | OwnMethod) -> list[str]:
    """As the tables have them."""
    if isinstance(method, str):
        return [method]
    return [variant.name for variant in method.variants()]


def _with_distinct_names(methods: list[str | OwnMethod]) -> list[str | OwnMethod]:
    """They name files too, and some file systems ignore case."""
    own = [method for method in methods if isinstance(method, OwnMethod)]
    if not own:
        return methods
    # With an import statement, an edit to the solver would run every stage again.
    taken = set(import_module("fracpipe.solver.arguments").METHODS)
    for method in own:
        variants = [name for name in names_of(method) if name != method.name]
        for name in [method.name, *variants]:
            if name.casefold() in taken:
                raise ValueError(f"another method is called {name!r} already: choose another name")
            taken.add(name.casefold())
    return methods


def _kind_of(method: Any) -> str:
    return "(own)" if isinstance(method, dict | OwnMethod) else "(by name)"


Method = Annotated[
    Annotated[MethodName, pydantic.Tag("(by name)")] | Annotated[OwnMethod, pydantic.Tag("(own)")],
    pydantic.Discriminator(_kind_of),
]
Methods = Annotated[Several[Method], AfterValidator(_with_distinct_names)]
