"""The methods that a study compares: the paper's by name, and an analyst's own."""

from importlib import import_module
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from fracpipe.output import printable
from fracpipe.study.config.types import MethodName, Settings, Several, Text, located

# A pole that is no negative number fails its method alone, when it runs. So any value passes here.
Pole = Annotated[
    Annotated[float, Field(allow_inf_nan=True)] | str,
    Field(union_mode="left_to_right"),
    BeforeValidator(lambda pole: str(pole).replace(".inf", "inf")),
    # JSON has no infinity.
    pydantic.PlainSerializer(lambda pole: str(pole), when_used="json"),
]


class OwnMethod(Settings):
    """A rational Krylov method with poles of your own, each negative or `inf`, in the graph's units."""

    name: Text
    """In the tables and the figures."""
    poles: Annotated[tuple[Pole, ...], Field(min_length=1)] | None = None
    """They are taken in turn, over and over."""
    rule: Text | None = None
    """`FILE.py:FUNCTION`, a function that gives the poles as for `fracpipe.iterates`."""

    @field_validator("name")
    @classmethod
    def _fits_in_a_table(cls, name: str) -> str:
        if printable(name) != name:
            raise ValueError(f"a name has no control characters, but {name!r} has")
        return name

    @field_validator("rule")
    @classmethod
    def _names_a_function(cls, rule: str | None) -> str | None:
        if rule is None:
            return None
        file, _, function = rule.rpartition(":")
        if not (file and function.isidentifier()):
            raise ValueError(f"write the file and the function, as in mine.py:ladder, not {rule!r}")
        return f"{located(file)}:{function}"

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        self._require_one_of("poles", "rule")
        return self

    @property
    def file(self) -> str | None:
        return self.rule and self.rule.rpartition(":")[0]

    @property
    def function(self) -> str:
        return (self.rule or "").rpartition(":")[2]

    def with_file(self, path: str) -> Self:
        return self.model_copy(update={"rule": f"{path}:{self.function}"})


def name_of(method: str | OwnMethod) -> str:
    return method if isinstance(method, str) else method.name


def _with_distinct_names(methods: list[str | OwnMethod]) -> list[str | OwnMethod]:
    """They name files too, and some file systems ignore case."""
    own = [method.name for method in methods if isinstance(method, OwnMethod)]
    if own:
        # With an import statement, an edit to the solver would run every stage again.
        taken = set(import_module("fracpipe.solver.arguments").METHODS)
        for name in own:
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
