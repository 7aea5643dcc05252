"""The command that describes a graph file."""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from fracpipe import solver
from fracpipe.cli.graph_file import GraphFile
from fracpipe.cli.messages import printable, say, with_flags, working
from fracpipe.cli.signatures import reads_a_graph
from fracpipe.errors import AmbiguousInputError, FracpipeError
from fracpipe.options import DEFAULT_LAPLACIAN, LAPLACIAN

if TYPE_CHECKING:
    from fracpipe.graph.graph import Graph
    from fracpipe.readers.loading import LoadedGraph
    from fracpipe.readers.questions import Choice

_CHOICES_SHOWN = 8
_LABELS_SHOWN = 5


@reads_a_graph
def info(
    file: GraphFile,
    *,
    as_json: Annotated[bool, typer.Option("--json", help="Write JSON, for programs.")] = False,
    eigenvalues: Annotated[
        bool, typer.Option(help="Find the extreme eigenvalues, the slow part on a large graph.")
    ] = True,
    laplacian: Annotated[str, typer.Option(metavar="NAME", help=LAPLACIAN.description)] = DEFAULT_LAPLACIAN,
) -> None:
    """Describe a graph, and how its file is read.

    The eigenvalues are the moduli of the smallest nonzero and of the largest one, for the Laplacian of the
    largest strong component. If the file leaves questions open, each choice is shown with what it gives.

    \b
    Examples:
      fracpipe info flights.csv
      fracpipe info trade.xlsx --columns exporter,importer --weight tonnes --json
    """
    solver.arguments.option(laplacian, "laplacian", LAPLACIAN)
    reading, questions = _survey(file)
    core = reading.graph.largest_component()
    summary = {
        "file": file.path,
        "reading": {name.replace(" ", "_"): fact for name, fact in reading.facts.items()},
        "notices": reading.notices,
        "questions": questions,
        **_structure(core if file.largest_component else reading.graph),
        "largest_component": {"nodes": len(core), "edges": _edge_count(core)},
        **_eigenvalues(core, eigenvalues, laplacian),
    }
    typer.echo(json.dumps(summary, indent=2) if as_json else _for_people(summary))


def _survey(file: GraphFile) -> tuple["LoadedGraph", list[dict[str, Any]]]:
    """The graph under the first choices that give one, and each open question with what its choices give."""
    try:
        return file.read(), []
    except AmbiguousInputError as refusal:
        with working("reading the graph in each way"):
            return _under_each_choice(file, refusal)


def _under_each_choice(file: GraphFile, refusal: FracpipeError) -> tuple["LoadedGraph", list[dict[str, Any]]]:
    from fracpipe.readers.loading import GraphReader

    reader = GraphReader(file.path, **file.options)
    first = reader.attempt({})
    reading = first.outcome
    questions = []
    for question in reader.open_questions(first):
        choices = []
        for choice in question.choices[:_CHOICES_SHOWN]:
            outcome = reader.attempt(question.premise | choice).outcome
            choices.append(_choice(question.premise | choice, outcome))
            reading = outcome if isinstance(reading, FracpipeError) else reading
        questions.append({"question": question.cause, "choices": choices})
    if isinstance(reading, FracpipeError):
        raise refusal
    return reading, questions


def _choice(choice: "Choice", outcome: "LoadedGraph | FracpipeError") -> dict[str, Any]:
    from fracpipe.readers.questions import spelled

    named = {"options": choice, "flags": with_flags(spelled(choice))}
    if isinstance(outcome, FracpipeError):
        return named | {"error": with_flags(str(outcome))}
    structure = _structure(outcome.graph)
    shown = {key: structure[key] for key in ("directed", "nodes", "edges", "weight_range")}
    return named | shown | {"largest_component": len(outcome.graph.largest_component())}


def _structure(graph: "Graph") -> dict[str, Any]:
    import numpy as np
    from scipy.sparse.csgraph import connected_components

    adjacency = graph.adjacency
    has_no_way_out = np.diff(adjacency.indptr) == 0
    has_no_way_in = np.bincount(adjacency.indices, minlength=len(graph)) == 0
    return {
        "directed": graph.directed,
        "nodes": len(graph),
        "edges": _edge_count(graph),
        "entries": int(adjacency.nnz),
        "first_labels": [str(label) for label in graph.labels[:_LABELS_SHOWN]],
        "weight_range": [float(adjacency.data.min()), float(adjacency.data.max())] if adjacency.nnz else None,
        "coordinates": graph.coordinates is not None,
        "weak_components": int(connected_components(adjacency, connection="weak", return_labels=False)),
        "strong_components": int(connected_components(adjacency, connection="strong", return_labels=False)),
        "sinks": int(has_no_way_out.sum()),
        "isolated_nodes": int((has_no_way_out & has_no_way_in).sum()),
    }


def _edge_count(graph: "Graph") -> int:
    return int(graph.adjacency.nnz) // (1 if graph.directed else 2)


def _eigenvalues(core: "Graph", wanted: bool, laplacian: Any) -> dict[str, float | None]:
    if wanted and len(core) > 1:
        try:
            with working("finding the extreme eigenvalues"):
                from fracpipe.experiment import spectrum

                found = spectrum(core, laplacian=laplacian)
            return {"lambda_2": float(found.lambda_2), "lambda_n": float(found.lambda_n)}
        except FracpipeError as error:
            say("notice", f"the eigenvalues were not found: {error}")
    return {"lambda_2": None, "lambda_n": None}


def _for_people(summary: dict[str, Any]) -> str:
    eigenvalues = {f"|{name}|": f"{summary[name]:.6g}" for name in ("lambda_2", "lambda_n") if summary[name]}
    sections = [
        (summary["file"], {name.replace("_", " "): fact for name, fact in summary["reading"].items()}),
        ("Directed graph" if summary["directed"] else "Undirected graph", _structure_in_words(summary)),
        ("Largest strong component", summary["largest_component"] | eigenvalues),
    ]
    if summary["questions"]:
        sections.insert(
            0, ("Open questions, which other commands refuse. Below, each first choice is taken.", {})
        )
        sections[1:1] = [
            (with_flags(one["question"]), _choices_in_words(one)) for one in summary["questions"]
        ]
    blocks = ([title, *(f"  {name:<14} {value}" for name, value in rows.items())] for title, rows in sections)
    return printable("\n\n".join(map("\n".join, blocks)))


def _choices_in_words(question: dict[str, Any]) -> dict[str, str]:
    return {
        one["flags"]: one.get("error")
        or f"{one['nodes']} nodes, {one['edges']} {'directed' if one['directed'] else 'undirected'} edges, "
        f"weights {_weights_in_words(one)}, {one['largest_component']} in the largest strong component"
        for one in question["choices"]
    }


def _weights_in_words(summary: dict[str, Any]) -> str:
    least, most = summary["weight_range"] or (1, 1)
    return f"all {least:g}" if least == most else f"from {least:g} to {most:g}"


def _structure_in_words(summary: dict[str, Any]) -> dict[str, Any]:
    more = ", ..." if summary["nodes"] > _LABELS_SHOWN else ""
    words = {
        "nodes": summary["nodes"],
        "labels": ", ".join(map(repr, summary["first_labels"])) + more,
        "edges": f"{summary['edges']} ({summary['entries']} matrix entries)",
        "weights": _weights_in_words(summary),
        "coordinates": "yes" if summary["coordinates"] else "no",
        "components": summary["weak_components"],
        "sinks": f"{summary['sinks']} (nodes with no way out)",
        "isolated nodes": summary["isolated_nodes"],
    }
    if summary["directed"]:
        words["edges"] = summary["edges"]
        words["components"] = f"{summary['strong_components']} strong, {summary['weak_components']} weak"
    return words
