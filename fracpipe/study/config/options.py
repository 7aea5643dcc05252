"""The options of an analyst's function. They stay text, as the study file has them, until it is called."""

import json
import re
from typing import Any

from fracpipe.output import printable

_WHOLE = re.compile(r"[+-]?(0|[1-9][0-9]{0,99})")
_DECIMAL = re.compile(r"[+-]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?|[0-9]+[eE][+-]?[0-9]+|\.?inf)")
_TRUTH = {"true": True, "false": False}


def as_text(value: Any) -> Any:
    """Snakemake's `--config` hands over numbers, where a study file gives text."""
    if isinstance(value, dict):
        return {str(key): as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(as_text, value))
    if isinstance(value, bool):
        return str(value).lower()
    if value is None:
        return None
    return str(value)


def as_argument(value: Any) -> Any:
    """Text that spells a number or a truth value becomes one."""
    if isinstance(value, dict):
        return {key: as_argument(item) for key, item in value.items()}
    if isinstance(value, list):
        return list(map(as_argument, value))
    if value is None:
        return None
    if _WHOLE.fullmatch(value):
        return int(value)
    if _DECIMAL.fullmatch(value):
        return float(value.replace(".inf", "inf"))
    return _TRUTH.get(value.lower(), value)


def label(value: Any) -> str:
    """For a method's name, on one line."""
    if not isinstance(value, str):
        value = json.dumps(as_argument(value), ensure_ascii=False)
    return " ".join(printable(value).split())
