"""The table of commands. Each imports what it needs when it runs, so that --help answers at once."""

from typing import Annotated

import typer

import fracpipe
from fracpipe.cli import archive, curves, fit, info, pairs, study, vectors
from fracpipe.cli.signatures import commands_in

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(asked: bool) -> None:
    if asked:
        typer.echo(f"fracpipe {fracpipe.__version__}")
        raise typer.Exit


@app.callback()
def _fracpipe(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit."),
    ] = False,
) -> None:
    """Fractional diffusion on graphs: u(t) = exp(-t (L^T)^alpha) u0.

    \b
    Examples:
      fracpipe info flights.csv
      fracpipe diffuse flights.csv --alpha 0.5 --t 1,10 --source JFK -o u.csv
      fracpipe init study && cd study && fracpipe run --cores 2

    Exit status: 0 done, 1 not converged or not verified, 2 bad input.
    """


for module in (info, vectors, pairs, fit, curves):
    for command in commands_in(module):
        app.command()(command)
app.command()(study.init)
app.command(context_settings={"allow_extra_args": True, "ignore_unknown_options": True})(study.run)
app.command()(study.clean)
app.command()(archive.archive)
app.command()(archive.verify)
