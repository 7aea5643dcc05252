"""Reads a study's configuration file, and names each mistake in it by its key."""

import typing
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import pydantic
import yaml
from pydantic_core import ErrorDetails

from fracpipe.errors import FracpipeError
from fracpipe.spelling import unknown
from fracpipe.study.config.model import StartAt, Study
from fracpipe.study.config.types import Settings, is_web_address
from fracpipe.study.config.yaml_text import read_settings
from fracpipe.study.storage.layout import Layout

_MOST_MISTAKES_LISTED = 50
_LONGEST_MISTAKE = 400


def load_study(*paths: Path | str, overrides: Mapping[str, Any] | None = None) -> Study:
    """The study in one or more YAML or JSON files. Later files, and then `overrides`, take precedence."""
    settings: dict[str, Any] = {}
    for layer in [*(read_settings(Path(path)) for path in paths), overrides or {}]:
        settings = _merged(settings, layer)
    try:
        return Study.model_validate(settings)
    except pydantic.ValidationError as error:
        lines = [f"mistakes in {', '.join(map(str, paths)) or 'config'}:"]
        for detail in error.errors(include_url=False)[:_MOST_MISTAKES_LISTED]:
            lines.append(f"{_key(detail['loc']) or 'compare'}: {_cause(detail)}"[:_LONGEST_MISTAKE])
        if error.error_count() > _MOST_MISTAKES_LISTED:
            lines.append(f"and {error.error_count() - _MOST_MISTAKES_LISTED:,} more")
        raise FracpipeError("\n  ".join(lines)) from None


def check_files(study: Study, *, read_from: Sequence[Path] = ()) -> None:
    """Refuses a study that names a file which is not on this machine, or which its results would replace."""
    files = _named_files(study)
    mistakes = [
        f"{key}: there is no file {path}{'; for an address, use url' if is_web_address(path) else ''}"
        for key, path in files.items()
        # A link that leads nowhere, as in a data set that is partly downloaded, fails only its own graph.
        if not (Path(path).is_file() or (key.endswith(".path") and Path(path).is_symlink()))
    ]
    if study.mirror and not is_web_address(study.mirror) and not Path(study.mirror).is_dir():
        mistakes.append(f"mirror: there is no folder {study.mirror}")
    written = _written_paths(study)
    for path in dict.fromkeys([*read_from, *map(Path, files.values())]):
        if not written.isdisjoint([path.resolve(), *path.resolve().parents]):
            mistakes.append(f"results: the study would overwrite {path}; move it, or choose another folder")
    if mistakes:
        raise FracpipeError(
            "\n  ".join([f"mistakes in the configuration (paths start from {Path.cwd()}):", *mistakes])
        )


def _named_files(study: Study) -> dict[str, str]:
    files = {f"graphs[{index}].path": graph.path for index, graph in enumerate(study.graphs)}
    files |= {f"graphs[{index}].nodes": graph.nodes for index, graph in enumerate(study.graphs)}
    files |= {f"methods[{study.methods.index(own)}].{own.kind}": own.file for own in study.own_methods}
    files["subjects.file"] = study.subjects.file if study.subjects else None
    starts = {f"graphs[{index}].start": graph.start for index, graph in enumerate(study.graphs)}
    for key, start in {**starts, "start": study.start}.items():
        files[f"{key}.file"] = start.file if isinstance(start, StartAt) else None
    files |= {f"compute.{quantity}.{name}.file": path for quantity, name, path in study.argument_files()}
    if study.dask.tls:
        files |= {f"dask.tls.{key}": path for key, path in study.dask.tls}
    return {key: path for key, path in files.items() if path}


def _written_paths(study: Study) -> set[Path]:
    layout = Layout(Path(study.results).resolve())
    paths = {layout.config, layout.summary, layout.graphs, layout.provenance, layout.archive}
    if study.compute:
        paths |= {layout.quantities, layout.computations}
        paths |= {layout.argument_file(*file).parent for file in study.argument_files()}
    if study.has_fits:
        paths.update(layout.fit_tables)
    if study.subjects:
        paths.add(layout.subjects_file(study.subjects.file).parent)
    paths |= {layout.graph(graph.name).nodes for graph in study.graphs if graph.nodes}
    for folder in (layout.graph(graph.name) for graph in study.graphs):
        paths |= {folder.rule_file(own.name, own.file).parent for own in study.own_methods if own.file}
        paths |= {folder.input, folder.start, folder.table, folder.iterates, folder.computed}
    return paths


def dump_study(study: Study) -> str:
    """YAML that `load_study` reads back as the same study."""
    settings = study.model_dump(exclude_none=True, exclude={"dask", "download"})
    return yaml.safe_dump(settings, sort_keys=False, allow_unicode=True, default_flow_style=None)


def _merged(base: Mapping[str, Any], layer: Mapping[str, Any]) -> dict[str, Any]:
    merged = {**base, **layer}
    # A start is one choice, so its keys never add up.
    for key in (base.keys() & layer.keys()) - {"start"}:
        if isinstance(base[key], Mapping) and isinstance(layer[key], Mapping):
            merged[key] = _merged(base[key], layer[key])
    return merged


def _key(location: tuple[int | str, ...]) -> str:
    parts = (f"[{part}]" if isinstance(part, int) else f".{part}" for part in location)
    return "".join(part for part in parts if not part.startswith(".(")).lstrip(".")


def _cause(detail: ErrorDetails) -> str:
    location, given = detail["loc"], detail["input"]
    match detail["type"]:
        case "extra_forbidden":
            return unknown("key", str(location[-1]), _section(location[:-1]).model_fields)
        case "missing":
            return "this key is required"
        case _ if given is None:
            return "it has no value; give one, or delete the key"
        case "list_type":
            return f"write a list, as in [first, second], not {given!r}"
        case "float_parsing" if ", " in str(given):
            return f"write a list in square brackets, as in [{given}]"
        case "float_parsing" | "float_type" if location[-1] == "(number)":
            return f"write a number, {{LABEL: NUMBER, ...}} or {{file: PATH}}, not {given!r}"
        case "value_error":
            return str(detail["ctx"]["error"])
        case "too_short" | "too_long" if "columns" in location:
            return "give two columns, the source and the target"
        case "too_short":
            return "give at least one"
        case "model_type" | "dict_type":
            return f"write keys and their values, as in {{key: value}}, not {given!r}"
        case "literal_error" if location[-1] == "(word)":
            return f"write uniform, {{random: SEED}}, {{node: LABEL}} or {{file: PATH}}, not {given!r}"
        case "literal_error" if location[-1] == "solver":
            return unknown("solver", str(given), ("direct", "iterative"))
        case "literal_error" if (key := location[-1]) in ("cluster", "laplacian"):
            choices = typing.get_args(_section(location[:-1]).model_fields[str(key)].annotation)
            return unknown(str(key), str(given), choices)
    expected = detail["msg"].removeprefix("Input ").removeprefix("String ").partition(", unable")[0]
    return f"{expected}, not {given!r}"


def _section(location: tuple[int | str, ...]) -> type[Settings]:
    section: type[Settings] = Study
    for part in location:
        if part in section.model_fields:
            section = next(sections_in(section.model_fields[str(part)].annotation))
    return section


def sections_in(annotation: Any) -> Iterator[type[Settings]]:
    """The models that a key's type mentions."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from sections_in(argument)
