"""What a file leaves open, and the refusal that lists it.

A reader that meets two readings asks a question, and goes on with the first choice in order to find the
others. No result of such a reading reaches a user, except as a description in `fracpipe info`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from fracpipe.errors import AmbiguousInputError

Choice: TypeAlias = dict[str, Any]
"""Options of `read_graph`."""

_MOST_CHOICES_SHOWN = 12


@dataclass(frozen=True)
class Question:
    """`premise` is the choice of another question under which alone this one comes up."""

    cause: str
    choices: Sequence[Choice]
    line: int | None = None
    premise: Choice = field(default_factory=dict)

    @property
    def options(self) -> frozenset[str]:
        return frozenset(name for choice in self.choices for name in choice)

    def __str__(self) -> str:
        shown = [spelled(choice) for choice in self.choices[:_MOST_CHOICES_SHOWN]]
        shown += ["..."] * (len(self.choices) > _MOST_CHOICES_SHOWN)
        premise = f"under {spelled(self.premise)}, " if self.premise else ""
        return f"{premise}{self.cause}; set {' or '.join(shown)}"


def spelled(choice: Choice) -> str:
    """As it is typed in Python. The command line and the study respell what stands in backticks."""
    return " with ".join(f"`{name}={value!r}`" for name, value in choice.items())


def refusal(file_name: str, questions: Sequence[Question]) -> AmbiguousInputError:
    if len(questions) == 1:
        place = f", line {questions[0].line}" if questions[0].line else ""
        return AmbiguousInputError(f"{file_name}{place}: {questions[0]}")
    items = (
        f"({number}) {f'line {question.line}: ' if question.line else ''}{question}"
        for number, question in enumerate(questions, 1)
    )
    return AmbiguousInputError(f"{file_name}: it leaves {len(questions)} questions open. {'. '.join(items)}")
