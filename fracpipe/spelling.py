"""How messages spell names: one that is not known, and an option."""

import ast
import difflib
import re
from collections.abc import Callable, Iterable


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is no known `kind`, with its likely spelling or else the choices."""
    choices = list(known)
    # An abbreviation, such as tol, is too short to count as close.
    longer = [choice for choice in choices if choice.startswith(name.lower())]
    nearest = difflib.get_close_matches(name.lower(), choices, n=1) or (longer if len(longer) == 1 else [])
    hint = f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
    return f"unknown {kind} {name!r}; {hint}"


def respelled(message: str, spell: Callable[[str, object], str]) -> str:
    """Messages name an option as Python does, in backticks. `spell` gets its name and value, or None."""

    def replacement(option: re.Match[str]) -> str:
        try:
            return spell(option[1], ast.literal_eval(option[2] or "None"))
        except (ValueError, TypeError, SyntaxError):
            return option[0]

    return re.sub(r"`([a-z_]+)=([^`]*)`", replacement, message)
