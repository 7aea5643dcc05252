"""What `compute` offers: methods of `Solver`, under their own names and with their own arguments."""

import inspect
import math
import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

import fracpipe
from fracpipe.options import Option, options_of
from fracpipe.spelling import unknown
from fracpipe.study.config.types import Location, Nodes, Settings, Several, Text

DIFFUSION = "diffusion"
METHODS = (
    fracpipe.Solver.diffuse,
    fracpipe.Solver.distance_from_limit,
    fracpipe.Solver.entropy,
    fracpipe.Solver.evolve,
    fracpipe.Solver.fit,
    fracpipe.Solver.fit_sources,
    fracpipe.Solver.jump_probabilities,
    fracpipe.Solver.kernel,
    fracpipe.Solver.limit,
    fracpipe.Solver.mean_return_probability,
    fracpipe.Solver.mixing_time,
    fracpipe.Solver.pagerank,
    fracpipe.Solver.passage_times,
    fracpipe.Solver.power,
    fracpipe.Solver.restart_walk,
    fracpipe.Solver.return_probability,
    fracpipe.Solver.specific_heat,
)
"""They need nothing but what a study's file can give, and return numbers."""
PARAMETERS = {method.__name__: inspect.signature(method).parameters for method in METHODS}
TAKE_ONE_ALPHA = ("evolve",)
START_PARAMETERS = ("u0", "b")
"""These receive the study's start."""
SWEPT_PARAMETERS = ("alpha", "t", "rate")
"""These take arrays, and give a result its leading axes."""
SPLIT_PARAMETERS = ("sources", "nodes")
"""These list starts, which give a result its last axis and can be shared out among tasks."""
# The study has one Laplacian for all quantities, and leaves the choice of a method to the solver.
_OPTIONS_NOT_OFFERED = ("laplacian", "method", "max_steps")


def _all_or_labels(value: Any) -> str:
    return "(all)" if value == "all" else "(labels)"


StartLabels = Annotated[
    Annotated[Literal["all"], pydantic.Tag("(all)")] | Annotated[Several[Text], pydantic.Tag("(labels)")],
    pydantic.Discriminator(_all_or_labels),
]
SourceLabels = Annotated[
    Annotated[Literal["all"], pydantic.Tag("(all)")] | Annotated[Several[Nodes], pydantic.Tag("(labels)")],
    pydantic.Discriminator(_all_or_labels),
]
Positive = Annotated[float, Field(gt=0)]
# YAML spells infinity with a point.
TimeOrInfinity = Annotated[
    float,
    Field(ge=0, allow_inf_nan=True),
    BeforeValidator(lambda t: "inf" if str(t).lower() == ".inf" else t),
]


class ValuesFile(Settings):
    """Values by node, in a file."""

    file: Location
    """Rows of a node's label and its value, or one number for each node."""


ObservedFile = Annotated[
    ValuesFile,
    BeforeValidator(lambda path: {"file": path} if isinstance(path, str) else path, str | ValuesFile),
]


def _form_of(values: Any) -> str:
    if isinstance(values, dict):
        # A node may be called `file` too, and then a number follows.
        is_file = values.keys() == {"file"} and not re.fullmatch(
            r"[-+.\d]+([eE][-+]?\d+)?", str(values["file"])
        )
        return "(file)" if is_file else "(by label)"
    return "(file)" if isinstance(values, ValuesFile) else "(number)"


ByNode = Annotated[
    Annotated[float, pydantic.Tag("(number)")]
    | Annotated[ValuesFile, pydantic.Tag("(file)")]
    | Annotated[dict[Text, float], pydantic.Tag("(by label)")],
    pydantic.Discriminator(_form_of),
]


class StudyArguments(Settings):
    """The arguments that take another form in a study than in Python: labels, files and lists of cases."""

    # JSON has no infinity, and would turn the steady state's time into null.
    model_config = pydantic.ConfigDict(ser_json_inf_nan="strings")

    sources: SourceLabels | None = None
    """For `diffusion`: `all` or a list of labels, for a start at each. By default, the study's start.
    For `fit_sources`: the candidates, by default all. An inner list is one source, as in `[[a, b], c]`."""
    observed: ObservedFile | None = None
    """For `fit` and `fit_sources`: a table with a row for each node and a column for each subject, or the
    other way round. With a column `t`, it has such a row for each time. One graph serves all subjects."""
    nodes: StartLabels | None = None
    """For `return_probability`: `all`, or a list of labels."""
    node: Text | None = None
    """For `jump_probabilities`: the label of the node that the walk leaves."""
    targets: Several[Text] | None = None
    """For `passage_times`: the labels of the nodes at which the walk ends."""
    rate: Several[Positive] | None = None
    """For `restart_walk`: the rates of restarting."""
    start: ByNode | None = None
    """For `pagerank`: where the walk restarts, as `{LABEL: WEIGHT}` or `{file: PATH}`. By default, evenly."""
    decay: ByNode | None = None
    """For `evolve`: the rate of loss. A number, `{LABEL: NUMBER}` with 0 elsewhere, or `{file: PATH}`."""
    source: ByNode | None = None
    """For `evolve`: the mass that is added in a unit of time, in the same forms."""
    fixed: ByNode | None = None
    """For `evolve`: the nodes to hold at their values, by label or in a file."""
    alpha: Several[float] | None = None
    """This quantity's own powers, in place of `alphas`. Only those of `power` may lie outside (0, 1].
    For a fit, the one value at which alpha is held. By default it is fitted."""
    t: Several[TimeOrInfinity] | None = None
    """This quantity's own times, in place of `times`. For `evolve`, `inf` gives the steady state.
    For a fit, the one time of the observations, by default 1."""
    tol: Annotated[float, Field(gt=0, lt=1)] | None = None
    """This quantity's own tolerance, in place of `tolerance`. That of a fit is 1e-8 by default."""

    def files(self) -> dict[str, str]:
        """The path of each argument that is in a file."""
        return {name: value.file for name, value in self if isinstance(value, ValuesFile)}


def _quantity_of(method: str) -> str:
    return DIFFUSION if method in ("diffuse", "kernel") else method


def _key(name: str, option: Option) -> tuple[Any, Any]:
    """The type and the field. Left out, the option has the function's own default."""
    kind: Any = Literal[option.choices] if option.choices else option.kind
    limits = Field(gt=option.above, ge=option.at_least, lt=option.below, le=option.at_most)
    takers = dict.fromkeys(_quantity_of(method) for method in PARAMETERS if name in PARAMETERS[method])
    listed = ", ".join(f"`{quantity}`" for quantity in takers)
    return Annotated[kind, limits] | None, Field(None, description=f"{option.description} For {listed}.")


def _with_options() -> type[StudyArguments]:
    keys: dict[str, Any] = {
        name: _key(name, option)
        for method in METHODS
        for name, option in options_of(method).items()
        if name not in (*StudyArguments.model_fields, *_OPTIONS_NOT_OFFERED)
    }
    return pydantic.create_model(
        "Arguments",
        __base__=StudyArguments,
        __module__=__name__,
        __doc__="Each key of `compute` is a quantity. Under it go those of these arguments that it takes.",
        **keys,
    )


# A type checker cannot know the keys that are added when this runs. They are only passed on.
if TYPE_CHECKING:
    Arguments = StudyArguments
else:
    Arguments = _with_options()


def method_of(quantity: str, arguments: Arguments) -> str:
    if quantity != DIFFUSION:
        return quantity
    return "diffuse" if arguments.sources is None else "kernel"


def _required(parameters: Mapping[str, inspect.Parameter]) -> set[str]:
    return {name for name, parameter in parameters.items() if parameter.default is parameter.empty}


def _check(quantities: dict[str, Arguments]) -> dict[str, Arguments]:
    for quantity, arguments in quantities.items():
        known = list(dict.fromkeys(map(_quantity_of, PARAMETERS)))
        if quantity not in known:
            raise ValueError(unknown("quantity", DIFFUSION[:-3] if quantity == "kernel" else quantity, known))
        parameters = PARAMETERS[method_of(quantity, arguments)]
        given = arguments.model_dump(exclude_none=True).keys()
        if extra := sorted(given - parameters.keys()):
            own = ", ".join(name for name in Arguments.model_fields if name in parameters) or "no argument"
            how = {"diffuse": " without sources", "kernel": " with sources"}.get(
                method_of(quantity, arguments)
            )
            raise ValueError(f"{quantity}{how or ''} does not take {extra[0]}; it takes {own}")
        if missing := sorted(_required(parameters) - given - {"graph", "alpha", "t", *START_PARAMETERS}):
            raise ValueError(f"{quantity} needs {missing[0]}, as in {quantity}: {{{missing[0]}: ...}}")
        _check_values(quantity, arguments)
    return quantities


def _check_values(quantity: str, arguments: Arguments) -> None:
    if quantity != "power" and (outside := [alpha for alpha in arguments.alpha or [] if not 0 < alpha <= 1]):
        raise ValueError(f"{quantity} takes an alpha above 0 and at most 1, not {outside[0]:g}")
    if quantity != "evolve" and math.inf in (arguments.t or []):
        raise ValueError(f"{quantity} takes finite times; the quantity limit gives what a diffusion tends to")
    if arguments.observed and len(arguments.t or []) > 1:
        raise ValueError(f"{quantity} takes one t; for several times, give the table a column t")
    if arguments.observed and len(arguments.alpha or []) > 1:
        raise ValueError(f"{quantity} holds one alpha; leave it out to have it fitted")
    if not arguments.observed and any(isinstance(source, tuple) for source in arguments.sources or []):
        raise ValueError(f"{quantity} takes one node for each source; for a start at several, set start")
    for name in ("fixed", "start"):
        if isinstance(value := getattr(arguments, name), float):
            raise ValueError(f"{name} must name its nodes, as in {name}: {{LABEL: {value:g}}}")


def _with_defaults(quantities: Any) -> Any:
    """A name with nothing after it, or in a list, asks for the quantity with its defaults."""
    if isinstance(quantities, list) and all(isinstance(name, str) for name in quantities):
        quantities = dict.fromkeys(quantities)
    if not isinstance(quantities, dict):
        return quantities
    if isinstance(diffusion := quantities.get(DIFFUSION), dict) and diffusion.get("source") is not None:
        # Otherwise this likely slip would be told to write a number.
        raise ValueError(
            "diffusion does not take source; did you mean 'sources'? For a source term, take evolve"
        )
    return {name: {} if arguments is None else arguments for name, arguments in quantities.items()}


Quantities = Annotated[dict[str, Arguments], BeforeValidator(_with_defaults), AfterValidator(_check)]
