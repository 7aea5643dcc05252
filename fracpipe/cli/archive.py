"""The commands `archive` and `verify`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from fracpipe.errors import FracpipeError
from fracpipe.output import printable


def archive(
    results: Annotated[Path, typer.Argument(help="The results folder of a finished study.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The zip to write.")] = Path("study.zip"),
    force: Annotated[bool, typer.Option("--force", help="Replace the zip if it exists.")] = False,
) -> None:
    """Pack a study into one zip that others can check and repeat.

    The zip is a BagIt bag that holds a Workflow Run RO-Crate: the results and report, the settings, what
    was used of the inputs, the graphs' credits, the workflow and the versions of its dependencies.

    \b
    Example:
      fracpipe archive results -o study.zip
    """
    from fracpipe.study.archive.writing import write_archive

    contents = write_archive(results, output, force=force)
    count = len(contents.files) + 1  # The crate's own description is one more.
    typer.echo(printable(f"wrote {output}: {count:,} files, {output.stat().st_size / 1e6:,.1f} MB"))
    if uncredited := [graph.graph for graph in contents.inputs if not graph.credit]:
        others = f" and {len(uncredited) - 1:,} more" * (len(uncredited) > 1)
        advice = "if the data are someone else's, set credit, since a file's comments are not archived"
        typer.echo(printable(f"no credit is given for {uncredited[0]!r}{others}: {advice}"))


def verify(
    path: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="A zip that `fracpipe archive` wrote.")],
    rerun: Annotated[bool, typer.Option("--rerun", help="Also repeat the study, and compare.")] = False,
    cores: Annotated[int | None, typer.Option(min=1, help="The cores of the rerun. By default all.")] = None,
    run_code: Annotated[
        bool,
        typer.Option("--run-code", help="Let the rerun run the archive's own code. Only if you trust it."),
    ] = False,
) -> None:
    """Check an archive offline, and name each file that is changed, missing or extra.

    A rerun uses the installed workflow, and works in a temporary folder. It leaves out any method whose
    rule or run is code from the archive, unless you pass --run-code.

    \b
    Examples:
      fracpipe verify study.zip
      fracpipe verify study.zip --rerun --cores 2
    """
    from fracpipe.study.archive.agreement import TOLERANCES
    from fracpipe.study.archive.verifying import verify_archive
    from fracpipe.study.launch import refuse_windows

    if rerun:
        refuse_windows()
    elif run_code:
        raise FracpipeError("--run-code needs --rerun")
    verdict = verify_archive(
        path, rerun_cores=(cores or os.cpu_count() or 1) if rerun else None, run_code=run_code
    )
    lines = list(verdict.problems)
    if verdict.agreement and verdict.agreement.runs:
        runs, gap = verdict.agreement.runs, verdict.agreement.largest_gap
        lines.append(f"runs repeated: {runs:,}; largest relative distance between solutions: {gap:.1e}")
    if verdict.agreement and verdict.agreement.computations:
        lines.append(f"quantities computed again, over all graphs: {verdict.agreement.computations:,}")
    if verdict.agreement and (verdict.agreement.runs or verdict.agreement.computations):
        lines.append(f"tolerances: {TOLERANCES}")
    passed = "every file is intact" + (", and the rerun agrees" if rerun else "")
    if verdict.agreement and verdict.agreement.left_out:
        methods = ", ".join(map(repr, verdict.agreement.left_out))
        lines.append(f"left out: {methods}, since that is code from the archive; --run-code runs it")
        passed += " on the methods that it ran"
    lines.append(f"{path} is not verified" if verdict.problems else f"{path} is verified: {passed}")
    typer.echo(printable("\n".join(lines)))
    if verdict.problems:
        raise typer.Exit(1)
