"""The commands that set up and run a study."""

import argparse
import shlex
from pathlib import Path
from typing import Annotated

import typer

from fracpipe.errors import FracpipeError

_TARGETS = ("all", "fetch_all", "tables", "report", "archive")
_CONFIG_SUFFIXES = (".yaml", ".yml", ".json")
_RESULT_SUFFIXES = (".csv", ".tex", ".png", ".pdf", ".html", ".zip")


def init(folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder to make.")]) -> None:
    """Make a study folder: a Snakefile, config/ and an environment.yml for conda, ready to run.

    \b
    Example:
      fracpipe init study && cd study && fracpipe run --cores 2
    """
    from fracpipe.study.launch import create_study_folder

    create_study_folder(folder)
    typer.echo(
        f"Describe the study in {folder / 'config' / 'config.yaml'}, then:\n"
        f"  cd {shlex.quote(str(folder))} && fracpipe run",
        err=True,
    )


def run(
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[CONFIG] [SNAKEMAKE FLAGS]",
            help="The study's YAML file; by default config/config.yaml, or else the built-in study.",
        ),
    ] = None,
    cores: Annotated[str | None, typer.Option(metavar="N", help="The cores to use; by default all.")] = None,
    show_log: Annotated[
        bool, typer.Option("--show-log", help="Print all of Snakemake's output, and no progress display.")
    ] = False,
) -> None:
    """Run a study with Snakemake. Flags that are not listed here pass through to it.

    \b
    Examples:
      fracpipe run --cores 2
      fracpipe run config/paper.yaml --dry-run
      fracpipe run config/paper.yaml fetch_all
      fracpipe run --profile workflow/profiles/slurm
    """
    from fracpipe.study.config.yaml_text import read_settings
    from fracpipe.study.launch import refuse_windows
    from fracpipe.study.supervisor import supervise

    refuse_windows()
    if cores not in (None, "all") and not (cores and cores.isdecimal() and int(cores) > 0):
        raise FracpipeError(f"--cores takes a whole number from 1, or all, not {cores!r}")
    config, flags = _config_and_flags(arguments or [])
    # Snakemake would refuse a broken file without naming the line, and has no limits.
    for path in filter(None, [config, *_files_after_configfile(flags)]):
        read_settings(path)
    raise typer.Exit(supervise(config, cores=cores, flags=flags, show_log=show_log))


def clean(
    config: Annotated[
        Path | None,
        typer.Argument(metavar="[CONFIG]", help="The study's YAML file, as for `fracpipe run`."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Delete without asking.")] = False,
) -> None:
    """List the stored results that are no longer the study's, and delete them after a confirmation.

    A run keeps the results of methods, cases and graphs that have left the study, so that it costs nothing
    to bring them back.

    \b
    Example:
      fracpipe clean study.yaml --yes
    """
    from fracpipe.output import printable
    from fracpipe.study.launch import default_config, refuse_windows
    from fracpipe.study.runner.cleaning import leftovers_of

    refuse_windows()
    with leftovers_of(config or default_config()) as leftovers:
        if not leftovers.results:
            typer.echo("Nothing to delete: all stored results are the study's.", err=True)
            return
        for path in leftovers.results:
            typer.echo(printable(str(path)))
        amount = f"{len(leftovers.results):,} files with {leftovers.size / 1e6:,.1f} MB"
        if not yes:
            typer.confirm(f"Delete these {amount}?", abort=True, err=True)
        leftovers.delete()
    typer.echo(f"Deleted {amount}.", err=True)


def _files_after_configfile(words: list[str]) -> list[Path]:
    parser = argparse.ArgumentParser(add_help=False, allow_abbrev=False)
    parser.add_argument("--configfile", "--configfiles", nargs="*", action="extend", type=Path, default=[])
    return parser.parse_known_args(words)[0].configfile


def _config_and_flags(words: list[str]) -> tuple[Path | None, list[str]]:
    for index, word in enumerate(words):
        if word.startswith(("--config", "-C", "--profile", "--workflow-profile")):
            break
        is_target = word in _TARGETS or word.endswith(_RESULT_SUFFIXES)
        is_file = word.endswith(_CONFIG_SUFFIXES) or (index == 0 and not is_target)
        if is_file and not word.startswith("-"):
            return Path(word), words[:index] + words[index + 1 :]
    return None, words
