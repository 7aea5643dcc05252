"""The YAML of a study file: scalars stay text, and a small file cannot stand for a huge one."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from fracpipe.errors import FracpipeError

# A study needs 6 levels. Far more would overflow Python's stack.
MOST_LEVELS = 32
# Enough for 1,000 graphs that share 100 cases, and checked in about a second.
MOST_REPEATED_VALUES = 600_000
_CHARACTERS_PER_VALUE = 100
_TAG = "tag:yaml.org,2002:"


class BeyondLimit(yaml.MarkedYAMLError):
    """The YAML is valid, but is not read."""


class _Extent(NamedTuple):
    """Of a node, with its aliases written out."""

    values: int
    levels: int


class TextLoader(yaml.SafeLoader):
    """Leaves scalars as text for the model to convert, so that `007`, `no` and `1:00:00` survive."""

    yaml_implicit_resolvers = {  # noqa: RUF012
        first: [(tag, pattern) for tag, pattern in resolvers if tag.endswith((":null", ":merge"))]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }
    yaml_constructors = yaml.SafeLoader.yaml_constructors | {
        _TAG + kind: yaml.SafeLoader.construct_yaml_str for kind in ("bool", "int", "float", "timestamp")
    }

    def __init__(self, text: str) -> None:
        super().__init__(text)
        self._extents: dict[yaml.Node, _Extent] = {}
        self._depth = 0
        self._repeated = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        if isinstance(event, yaml.AliasEvent):
            node = super().compose_node(parent, index)
            self._count_repeat(node, event)
            return node
        self._depth += 1
        self._check_depth(self._depth, event)
        node = super().compose_node(parent, index)
        self._depth -= 1
        self._extents[node] = self._extent_of(node)
        return node

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value if isinstance(node, yaml.MappingNode) else ():
            if not isinstance(key, yaml.ScalarNode):
                raise yaml.MarkedYAMLError(problem="a key must be a word", problem_mark=key.start_mark)
            if key.value in seen:
                raise yaml.MarkedYAMLError(problem=f"{key.value} is given twice", problem_mark=key.start_mark)
            seen.add(key.value)
        return super().construct_mapping(node, deep)

    def _extent_of(self, node: Any) -> _Extent:
        if isinstance(node, yaml.ScalarNode):
            return _Extent(1 + len(node.value) // _CHARACTERS_PER_VALUE, 1)
        inner = node.value
        if isinstance(node, yaml.MappingNode):
            inner = [part for pair in node.value for part in pair]
        extents = [self._extents[part] for part in inner]
        deepest = max((extent.levels for extent in extents), default=0)
        return _Extent(1 + sum(extent.values for extent in extents), 1 + deepest)

    def _count_repeat(self, node: Any, alias: yaml.AliasEvent) -> None:
        if node not in self._extents:
            raise BeyondLimit(problem="an alias stands inside its own anchor", problem_mark=alias.start_mark)
        self._check_depth(self._depth + self._extents[node].levels, alias)
        self._repeated += self._extents[node].values
        if self._repeated > MOST_REPEATED_VALUES:
            problem = f"its aliases repeat more than the limit of {MOST_REPEATED_VALUES:,} values"
            raise BeyondLimit(problem=problem, problem_mark=alias.start_mark)

    def _check_depth(self, depth: int, event: Any) -> None:
        if depth > MOST_LEVELS:
            problem = f"it is nested deeper than the limit of {MOST_LEVELS} levels"
            raise BeyondLimit(problem=problem, problem_mark=event.start_mark)


def read_settings(path: Path) -> Mapping[str, Any]:
    try:
        settings = yaml.load(path.read_text(encoding="utf-8-sig"), TextLoader)
    except OSError as error:
        raise FracpipeError(f"cannot read the configuration {path}: {error.strerror}") from None
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        cause = ", ".join(filter(None, [error.context, error.problem]))
        hint = "; indent with spaces, not tabs" if "'\\t'" in cause else ""
        verdict = "" if isinstance(error, BeyondLimit) else "not valid YAML: "
        raise FracpipeError(f"{path}{line}: {verdict}{cause}{hint}") from None
    except (yaml.YAMLError, UnicodeDecodeError):
        raise FracpipeError(f"{path} is not UTF-8 text; save it in that encoding") from None
    except (ValueError, OverflowError):
        raise FracpipeError(f"{path}: not valid YAML: an escape or a version is out of range") from None
    if not isinstance(settings, dict):
        raise FracpipeError(f"{path} must hold keys and their values, with at least `graphs:`")
    if "__use_yte__" in settings:
        # Snakemake would run the file's Python expressions before the unknown key could be refused.
        raise FracpipeError(f"{path}: a study file is plain YAML, and takes no __use_yte__")
    return settings
