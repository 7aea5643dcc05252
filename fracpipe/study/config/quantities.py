"""What `compute` offers: each method of `Solver` whose arguments a study can give, under its own name."""

import inspect
import math
import re
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from typing import Annotated, Any, Literal

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field

from fracpipe.spelling import unknown
from fracpipe.study.config.types import Alpha, Location, Settings, Several, Text

DIFFUSION = "diffusion"
START_PARAMETERS = ("u0", "b")
"""These receive the study's start."""
SWEPT_PARAMETERS = ("alpha", "t", "rate")
"""These take arrays, and give a result its leading axes."""
SPLIT_PARAMETERS = ("sources", "nodes")
"""These list starts, which give a result its last axis and can be shared out among tasks."""

StartLabels = Annotated[
    Annotated[Literal["all"], pydantic.Tag("(all)")] | Annotated[Several[Text], pydantic.Tag("(labels)")],
    pydantic.Discriminator(lambda value: "(all)" if value == "all" else "(labels)"),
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


class Arguments(Settings):
    """Each key of `compute` is a quantity. Under it go the arguments that it takes in Python, of these."""

    # JSON has no infinity, and would turn the steady state's time into null.
    model_config = pydantic.ConfigDict(ser_json_inf_nan="strings")

    sources: StartLabels | None = None
    """For `diffusion`: `all` or a list of labels, for a start at each. By default, the study's start.
    For `fit_sources`: the candidates, by default all."""
    observed: ObservedFile | None = None
    """For `fit` and `fit_sources`: a table with a row for each node and a column for each graph, or the other
    way round. With a column `t`, it has such a row for each time."""
    offset: bool | None = None
    """For a fit: whether the data have a baseline."""
    growth: bool | None = None
    """For a fit: whether the whole mass grows or decays."""
    noise: Literal["constant", "relative", "poisson"] | None = None
    """For a fit: how the noise grows with the value: `constant`, `relative` or `poisson`."""
    keep: Annotated[int, Field(ge=1)] | None = None
    """With `sources`: store only so many of each start's largest entries."""
    nodes: StartLabels | None = None
    """For `return_probability`: `all`, or a list of labels."""
    node: Text | None = None
    """For `jump_probabilities`: the label of the node that the walk leaves."""
    targets: Several[Text] | None = None
    """For `passage_times`: the labels of the nodes at which the walk ends."""
    threshold: Positive | None = None
    """For `mixing_time`: the distance from the limit."""
    rate: Several[Positive] | None = None
    """For `restart_walk`: the rates of restarting."""
    damping: Annotated[float, Field(ge=0, lt=1)] | None = None
    """For `pagerank`: the chance of following an edge, by default 0.85."""
    start: ByNode | None = None
    """For `pagerank`: where the walk restarts, as `{LABEL: WEIGHT}` or `{file: PATH}`. By default, evenly."""
    decay: ByNode | None = None
    """For `evolve`: the rate of loss. A number, `{LABEL: NUMBER}` with 0 elsewhere, or `{file: PATH}`."""
    source: ByNode | None = None
    """For `evolve`: the mass that is added in a unit of time, in the same forms."""
    fixed: ByNode | None = None
    """For `evolve`: the nodes to hold at their values, by label or in a file."""
    diffusivity: Annotated[float, Field(ge=0)] | None = None
    """For `evolve`: the factor on the fractional Laplacian."""
    shift: Annotated[float, Field(ge=0)] | None = None
    """For `power`: what is added to the Laplacian's diagonal."""
    beta: Alpha | None = None
    """The order of the derivative in time, above 0 and at most 1."""
    backward: bool | None = None
    """Whether to apply the function to L in place of its transpose."""
    seed: Annotated[int, Field(ge=0)] | None = None
    """For an estimate: the seed of its random samples."""
    samples: Annotated[int, Field(ge=16)] | None = None
    """For an estimate: the number of samples."""
    alpha: Several[float] | None = None
    """This quantity's own powers, in place of `alphas`. Only those of `power` may lie outside (0, 1]."""
    t: Several[TimeOrInfinity] | None = None
    """This quantity's own times, in place of `times`. For `evolve`, `inf` gives the steady state.
    For a fit, the one time of the observations, by default 1."""
    tol: Annotated[float, Field(gt=0, lt=1)] | None = None
    """This quantity's own tolerance, in place of `tolerance`. That of a fit is 1e-8 by default."""

    def files(self) -> dict[str, str]:
        """The path of each argument that is in a file."""
        return {name: value.file for name, value in self if isinstance(value, ValuesFile)}


def method_of(quantity: str, arguments: Arguments) -> str:
    if quantity != DIFFUSION:
        return quantity
    return "diffuse" if arguments.sources is None else "kernel"


@cache
def solver_methods() -> dict[str, Mapping[str, inspect.Parameter]]:
    """The parameters of each method that needs nothing but what a study can give, and returns numbers."""
    # Imported late and by name, so that a download neither waits for SciPy nor depends on the solver's code.
    fracpipe = import_module("fracpipe")
    available = {"self", *Arguments.model_fields, *START_PARAMETERS}
    members = inspect.getmembers(fracpipe.Solver, inspect.isfunction)
    signatures = {name: inspect.signature(member) for name, member in members if not name.startswith("_")}
    return {
        name: signature.parameters
        for name, signature in signatures.items()
        if signature.return_annotation in ("Solution", "Estimate", "Array", "Fit", "pd.DataFrame")
        and _required(signature.parameters) <= available
    }


def _required(parameters: Mapping[str, inspect.Parameter]) -> set[str]:
    return {name for name, parameter in parameters.items() if parameter.default is parameter.empty}


def _check(quantities: dict[str, Arguments]) -> dict[str, Arguments]:
    for quantity, arguments in quantities.items():
        known = [DIFFUSION, *(name for name in solver_methods() if name not in ("diffuse", "kernel"))]
        if quantity not in known:
            raise ValueError(unknown("quantity", DIFFUSION[:-3] if quantity == "kernel" else quantity, known))
        parameters = solver_methods()[method_of(quantity, arguments)]
        given = arguments.model_dump(exclude_none=True).keys()
        if extra := sorted(given - parameters.keys()):
            own = ", ".join(name for name in Arguments.model_fields if name in parameters) or "no argument"
            how = {"diffuse": " without sources", "kernel": " with sources"}.get(
                method_of(quantity, arguments)
            )
            raise ValueError(f"{quantity}{how or ''} does not take {extra[0]}; it takes {own}")
        if missing := sorted(_required(parameters) - given - {"self", "alpha", "t", *START_PARAMETERS}):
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
