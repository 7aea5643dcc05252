"""Writes the files that follow from other files of the project: `make generated`."""

import json
import re
import tomllib
from collections.abc import Iterator
from pathlib import Path

import yaml
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from fracpipe.study.config.loading import sections_in
from fracpipe.study.config.model import Study
from fracpipe.study.config.types import Settings

ROOT = Path(__file__).parents[1]

INTRODUCTION = """\
<!-- Written by `make generated` from fracpipe/study/config/. -->
# Configuration

A study is one YAML file. `config.yaml` is the default study, and `paper.yaml` is the paper's.

```yaml
graphs:
  - {name: Roget, suitesparse: Pajek/Roget, weighted: false}
  - {name: flights, path: data/flights.csv, directed: true, start: {node: JFK}}
  - {name: roads, example: minnesota, cases: [{alpha: 0.4, t: 2}]}
alphas: [0.25, 0.5]
times: [1, 10]
methods: [eds-cauchy, auto]
```

- Your file replaces the default study. A key that you leave out has the default below.
- `--config key=value` on the command line changes single keys.
- Paths start from the folder in which you run the command.
- The file is checked before any work, and each mistake is named by its key.
- Aliases may repeat up to 600,000 values, and a file may be nested 32 levels deep. `snakemake --configfile`
  parses the file before fracpipe can, and without limits, so give a stranger's file to `fracpipe run`.
- Editors that know JSON Schema can complete keys from `schema.json`.
"""


def generated_files() -> dict[str, str]:
    return {
        "config/README.md": "\n".join([INTRODUCTION, *_sections(Study, "Top level", set())]),
        "config/schema.json": json.dumps(Study.model_json_schema(), indent=1) + "\n",
        "environment.yml": _environment(),
        **{f"profiles/{name}/config.yaml": _deployed_profile(name) for name in ("default", "slurm")},
    }


def _sections(section: type[Settings], title: str, seen: set[type[Settings]]) -> Iterator[str]:
    seen.add(section)
    rows = (
        f"| `{key}` | {_default(field)} | {' '.join(field.description.split())} |\n"
        for key, field in section.model_fields.items()
    )
    yield f"## {title}\n\n{section.__doc__}\n\n| Key | Default | Meaning |\n|---|---|---|\n{''.join(rows)}"
    for key, field in section.model_fields.items():
        for inner in sections_in(field.annotation):
            if inner not in seen:
                yield from _sections(inner, f"`{key}`", seen)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.default
    if isinstance(value, Settings):
        value = value.model_dump(exclude_unset=True) or None
    if value in (None, "", {}):
        return ""
    listed = yaml.safe_dump([to_jsonable_python(value)], default_flow_style=True, width=200)
    return f"`{listed.strip()[1:-1]}`"


def _environment() -> str:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    # Conda would take the newest Python, for which some dependencies have no wheels yet.
    versions = re.findall(r"Python :: 3\.(\d+)", " ".join(project["classifiers"]))
    python = f"python{project['requires-python']},<3.{int(versions[-1]) + 1}"
    packages = [python, "pip", {"pip": ["--prefer-binary", "."]}]
    environment = {
        "name": project["name"],
        "channels": ["conda-forge", "nodefaults"],
        "dependencies": packages,
    }
    header = "# conda env create --file environment.yml. Written by `make generated` from pyproject.toml.\n"
    return header + yaml.safe_dump(environment, sort_keys=False)


def _deployed_profile(name: str) -> str:
    profile = (ROOT / f"workflow/profiles/{name}/config.yaml").read_text(encoding="utf-8")
    header = "# `make generated` copies this from workflow/profiles/, for ./Snakefile and snakedeploy.\n"
    return header + profile.replace("fracpipe run --profile workflow/", "snakemake --profile ")


if __name__ == "__main__":
    for name, text in generated_files().items():
        (ROOT / name).write_text(text, encoding="utf-8")
