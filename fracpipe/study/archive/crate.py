"""The Workflow Run RO-Crate: which workflow ran on which graphs, and what came of it."""

import json
import mimetypes
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from fracpipe.study.archive.bag import Checksum
from fracpipe.study.archive.contents import RESULTS, WORKFLOW, Contents, GraphInput

METADATA = "ro-crate-metadata.json"

Entity = dict[str, Any]

_SPECIFICATION = "https://w3id.org/ro/crate/1.1"
# These are not in that version's context.
_OWN_TERMS = {
    "creditText": "http://schema.org/creditText",
    "sha256": "https://w3id.org/ro/terms/workflow-run#sha256",
}
_WORKFLOW_PROFILE = "https://w3id.org/workflowhub/workflow-ro-crate/1.0"
_PROFILES = {
    "https://w3id.org/ro/wfrun/process/0.5": "Process Run Crate",
    "https://w3id.org/ro/wfrun/workflow/0.5": "Workflow Run Crate",
    _WORKFLOW_PROFILE: "Workflow RO-Crate",
}
_SNAKEMAKE = "https://w3id.org/workflowhub/workflow-ro-crate#snakemake"
_PAPER = "https://doi.org/10.1007/s10543-021-00881-0"
_BSD = "https://spdx.org/licenses/BSD-3-Clause"
_PARAMETERS = {"#configuration": "configuration", "#graphs": "graphs", "#results": "results"}
# Python's built-in table alone, since the system's differs between machines.
_MEDIA_TYPES = mimetypes.MimeTypes().types_map[True]
_MEDIA_TYPES |= {".yaml": "application/yaml", ".md": "text/markdown", ".smk": "text/plain"}


def describe(contents: Contents, checksums: Mapping[str, Checksum]) -> bytes:
    """The crate's metadata file."""
    files = {name: _file(name, checksum) for name, checksum in checksums.items()}
    files[WORKFLOW] |= _workflow(contents)
    files[contents.configuration] |= {"exampleOfWork": _link("#configuration")}
    files["README.md"]["about"] = _link("./")
    for graph in contents.inputs:
        files[graph.name] |= _origin(graph)
    outputs = sorted({name for name in files if name.startswith(f"{RESULTS}/")} - set(contents.used))
    for name in outputs:
        files[name]["exampleOfWork"] = _link("#results")
    descriptor = {
        "@id": METADATA,
        "@type": "CreativeWork",
        "about": _link("./"),
        "conformsTo": [_link(_SPECIFICATION), _link(_WORKFLOW_PROFILE)],
    }
    entities = [descriptor, _root(contents, files), _run(contents, outputs), *files.values()]
    document = {
        "@context": [f"{_SPECIFICATION}/context", _OWN_TERMS],
        "@graph": entities + _context(contents),
    }
    return json.dumps(document, indent=1, ensure_ascii=False).encode()


def crate_problems(folder: Path) -> list[str]:
    """What the rocrate library, or a look at the files, finds wrong with an unpacked crate."""
    # Writing an archive does without this library, whose import takes a fifth of a second.
    from rocrate.rocrate import ROCrate

    try:
        crate = ROCrate(folder)
        described = {unquote(entity.id) for entity in crate.data_entities}
        has_run = any(run.get("instrument") is crate.mainEntity for run in crate.get_by_type("CreateAction"))
    except Exception as error:
        # The library has no error class of its own, and lets any through.
        return [f"invalid: data/{METADATA} ({error})"]
    present = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return [
        *(
            []
            if has_run and crate.mainEntity
            else [f"invalid: data/{METADATA} (it describes no workflow run)"]
        ),
        *(f"missing: data/{name} (the crate lists it)" for name in sorted(described - present)),
        *(f"extra: data/{name} (the crate omits it)" for name in sorted(present - described - {METADATA})),
    ]


def _link(identifier: str) -> Entity:
    return {"@id": identifier}


def _file_link(name: str) -> Entity:
    return _link(quote(name))


def _file(name: str, checksum: Checksum) -> Entity:
    return {
        **_file_link(name),
        "@type": "File",
        "name": Path(name).name,
        "encodingFormat": _MEDIA_TYPES.get(Path(name).suffix, "application/octet-stream"),
        "contentSize": str(checksum.size),
        "sha256": checksum.sha256,
    }


def _workflow(contents: Contents) -> Entity:
    return {
        "@type": ["File", "SoftwareSourceCode", "ComputationalWorkflow"],
        "name": "fracpipe",
        "encodingFormat": "text/plain",
        "version": contents.packages.get("fracpipe", "unknown"),
        "license": _link(_BSD),
        "programmingLanguage": _link(_SNAKEMAKE),
        "input": [_link("#configuration"), _link("#graphs")],
        "output": _link("#results"),
    }


def _origin(graph: GraphInput) -> Entity:
    origin = {"description": f"The graph {graph.graph}, from {graph.kind}: {graph.source}"}
    address = {"isBasedOn": graph.source} if graph.kind in ("suitesparse", "url") else {}
    credit = {"creditText": graph.credit} if graph.credit else {}
    return {**origin, **address, **credit, "exampleOfWork": _link("#graphs")}


def _root(contents: Contents, files: Mapping[str, Entity]) -> Entity:
    return {
        "@id": "./",
        "@type": "Dataset",
        "name": "A fracpipe study of fractional diffusion on graphs",
        "description": contents.description,
        "datePublished": contents.finished,
        "license": _link("#terms"),
        "conformsTo": list(map(_link, _PROFILES)),
        "citation": _link(_PAPER),
        "mainEntity": _file_link(WORKFLOW),
        "mentions": _link("#run"),
        "hasPart": list(map(_file_link, files)),
    }


def _run(contents: Contents, outputs: list[str]) -> Entity:
    status = "FailedActionStatus" if contents.failed_runs else "CompletedActionStatus"
    return {
        "@id": "#run",
        "@type": "CreateAction",
        "name": "Run of the fracpipe workflow",
        "description": contents.description,
        "instrument": _file_link(WORKFLOW),
        "object": list(map(_file_link, contents.used)),
        "result": list(map(_file_link, outputs)),
        "endTime": contents.finished,
        "actionStatus": f"http://schema.org/{status}",
        **({"error": "Some runs failed; the report lists them."} if contents.failed_runs else {}),
    }


def _context(contents: Contents) -> list[Entity]:
    paper = "Rational Krylov methods for fractional diffusion problems on graphs"
    terms = "The workflow is under the BSD 3-Clause licence. Each graph keeps the terms of its source."
    return [
        *(
            {"@id": url, "@type": "CreativeWork", "name": name, "version": url[-3:]}
            for url, name in _PROFILES.items()
        ),
        *(
            {"@id": key, "@type": "FormalParameter", "name": name, "additionalType": "File"}
            for key, name in _PARAMETERS.items()
        ),
        {
            "@id": _SNAKEMAKE,
            "@type": "ComputerLanguage",
            "name": "Snakemake",
            "url": _link("https://snakemake.readthedocs.io"),
            "version": contents.packages.get("snakemake", "unknown"),
        },
        {"@id": _PAPER, "@type": "ScholarlyArticle", "name": paper},
        {"@id": _BSD, "@type": "CreativeWork", "name": "BSD-3-Clause"},
        {"@id": "#terms", "@type": "CreativeWork", "name": "Terms of use", "description": terms},
    ]
