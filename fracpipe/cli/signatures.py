"""Typer finds a command's flags in its signature. These decorators add those that it need not spell out."""

import functools
import inspect
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Annotated, Any

import typer

from fracpipe import solver
from fracpipe.cli.graph_file import graph_file
from fracpipe.cli.writing import check_destinations
from fracpipe.options import Option, options_of

Command = Callable[..., None]

_PLACEHOLDERS = {int: "N", float: "NUMBER", str: "NAME"}


def reads_a_graph(command: Command) -> Command:
    """Give a command, whose first parameter is a GraphFile, the argument and the flags that make one."""
    path, *flags = inspect.signature(graph_file).parameters.values()
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def with_graph_file(**given: Any) -> None:
        file = graph_file(**{parameter.name: given.pop(parameter.name) for parameter in (path, *flags)})
        check_destinations(given.get("output"), None, file.options["nodes"])
        command(file, **given)

    return _with_parameters(with_graph_file, [path, *own, *flags])


def computes(quantity: Callable[..., Any]) -> Callable[[Command], Command]:
    """Make a command that reads a graph, and gets a quantity's options as its `**options`."""
    options = options_of(quantity)
    parameters = inspect.signature(quantity).parameters

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def checked(*file: Any, **given: Any) -> None:
            # A mistake should not wait until a large graph has been read.
            for name, option in options.items():
                if given[name] is not None:
                    solver.arguments.option(given[name], name.replace("_", "-"), option)
            command(*file, **given)

        *own, _ = inspect.signature(command).parameters.values()
        flags = [_flag(parameters[name], option) for name, option in options.items()]
        return reads_a_graph(_with_parameters(checked, [*own, *flags]))

    return decorate


def commands_in(module: ModuleType) -> list[Command]:
    """The functions there that these decorators have made commands of, in their order."""
    return [
        item for item in vars(module).values() if inspect.isfunction(item) and "__signature__" in vars(item)
    ]


def _flag(parameter: inspect.Parameter, option: Option) -> inspect.Parameter:
    name = parameter.name.replace("_", "-")
    spelling = f"--{name}"
    if option.kind is bool and parameter.default is not False:
        spelling += f"/--no-{name}"
    flag = typer.Option(spelling, metavar=_PLACEHOLDERS.get(option.kind), help=option.description)
    return parameter.replace(annotation=Annotated[option.kind | None, flag])


def _with_parameters(command: Command, parameters: Iterable[inspect.Parameter]) -> Command:
    signature = inspect.Signature(list(parameters))
    vars(command)["__signature__"] = signature
    command.__annotations__ = {name: item.annotation for name, item in signature.parameters.items()}
    return command
