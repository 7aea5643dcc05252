"""The names that fracpipe offers, by their owner, and those of them that a manual shows."""

import dataclasses
import inspect
import re
from collections import defaultdict
from pathlib import Path

import typer

import fracpipe
from fracpipe import plots
from fracpipe.cli.app import app
from fracpipe.study.config.model import Study

RECORD = Path(__file__).with_name("names.txt")
# A manual shows what these hold without naming them.
RETURNED = {"Estimate", "Fit", "Results", "Solution", "Spectrum"}


def recorded():
    lines = (line.partition(": ") for line in RECORD.read_text(encoding="utf-8").splitlines())
    return {(owner, name) for owner, _, names in lines for name in names.split()}


def record(pairs):
    names = defaultdict(list)
    for owner, name in sorted(pairs):
        names[owner].append(name)
    RECORD.write_text("".join(f"{owner}: {' '.join(names[owner])}\n" for owner in names), encoding="utf-8")


def documented(pages):
    """What is offered, if the pages' code has its name and that of its owner."""
    code = " ".join(re.findall(r"```.*?```|`[^`\n]+`", "\n".join(pages), flags=re.DOTALL))
    words = {"config", *RETURNED, *re.findall(r"\w+", code), *re.findall(r"[\w-]+", code)}
    return {pair for pair in offered() if words.issuperset(re.findall(r"[\w-]+", " ".join(pair)))}


def offered():
    pairs = set(_commands())
    for module in (fracpipe, plots):
        for name in module.__all__:
            pairs.update(_in_python(module.__name__, name, getattr(module, name)))
    results = fracpipe.load_results(RECORD.parents[1] / "study/format-1/results")
    for instance in (results, fracpipe.Graph([[0]])):
        pairs.update((f"fracpipe.{type(instance).__name__}", name) for name in vars(instance))
    schema = Study.model_json_schema()
    pairs.update(_keys("config", schema, schema["$defs"]))
    return {(owner, name) for owner, name in pairs if not name.startswith("_") and name != "self"}


def _in_python(owner, name, thing):
    yield owner, name
    path = f"{owner}.{name}"
    if dataclasses.is_dataclass(thing):
        yield from ((path, field.name) for field in dataclasses.fields(thing))
    if inspect.isclass(thing):
        for member in (member for member in dir(thing) if not member.startswith("_")):
            yield from _in_python(path, member, getattr(thing, member))
    if name not in RETURNED and (inspect.isfunction(thing) or inspect.ismethod(thing) or _is_made(thing)):
        yield from ((f"{path}()", parameter) for parameter in inspect.signature(thing).parameters)


def _is_made(thing):
    """By the user, with arguments."""
    return inspect.isclass(thing) and not issubclass(thing, Exception)


def _commands():
    for name, command in typer.main.get_command(app).commands.items():
        yield "$ fracpipe", name
        flags = (flag for parameter in command.params for flag in parameter.opts + parameter.secondary_opts)
        yield from ((f"$ fracpipe {name}", flag) for flag in flags if flag.startswith("-"))


def _keys(path, schema, definitions):
    if "$ref" in schema:
        yield from _keys(path, definitions[schema["$ref"].rpartition("/")[2]], definitions)
    forms = [*schema.get("anyOf", []), *schema.get("oneOf", [])]
    for inner in [*forms, schema.get("items"), schema.get("additionalProperties")]:
        if isinstance(inner, dict):
            yield from _keys(path, inner, definitions)
    yield from ((f"{path} =", value) for value in schema.get("enum", []))
    for name, inner in schema.get("properties", {}).items():
        yield path, name
        yield from _keys(f"{path}.{name}", inner, definitions)
