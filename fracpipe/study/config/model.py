"""A study's settings. This one model gives the validation, the schema and config/README.md."""

import re
from collections.abc import Callable, Iterable
from typing import Annotated, Literal, Self

import pydantic
from pydantic import Field, field_validator, model_validator

from fracpipe.options import DEFAULT_LAPLACIAN, LaplacianKind
from fracpipe.study.config.methods import Methods, OwnMethod, names_of
from fracpipe.study.config.quantities import Quantities, ValuesFile
from fracpipe.study.config.types import (
    Alpha,
    DesingularizationName,
    ExampleName,
    FormatName,
    Line,
    Location,
    Nodes,
    Settings,
    Several,
    Text,
    Time,
    is_web_address,
)


class StudyCase(Settings):
    """One problem on a graph."""

    alpha: Alpha
    """The fractional power, above 0 and at most 1."""
    t: Time
    """The time, at least 0."""


class StartAt(Settings):
    """The start vector: the word `uniform`, or exactly one of these keys."""

    random: Annotated[int, Field(ge=0)] | None = None
    """The seed of `numpy.random.default_rng(seed).random(n)`, which is scaled to sum 1."""
    node: Nodes | None = None
    """The label of the node that holds all the mass, or a list of those that share it equally."""
    file: Location | None = None
    """A file of node labels and their masses."""

    @model_validator(mode="after")
    def _has_one_kind(self) -> Self:
        self._require_one_of("random", "node", "file")
        return self

    @property
    def nodes(self) -> tuple[str, ...]:
        return (self.node,) if isinstance(self.node, str) else self.node or ()


Start = Annotated[
    Annotated[Literal["uniform"], pydantic.Tag("(word)")] | Annotated[StartAt, pydantic.Tag("(keys)")],
    pydantic.Discriminator(lambda value: "(keys)" if isinstance(value, dict | StartAt) else "(word)"),
]


class Source(Settings):
    """Where a graph comes from."""

    suitesparse: Text | None = None
    """`Group/Name` in the SuiteSparse Matrix Collection."""
    url: Text | None = None
    """An `http://` or `https://` address of a graph file."""
    path: Location | None = None
    """A graph file on this machine."""
    glob: Location | None = None
    """A pattern such as `subjects/*.csv`, for a graph from each file. `**` stands for any folders."""
    example: ExampleName | None = None
    """A graph that comes with fracpipe: `minnesota`, `random-directed`, `ring` or `grid`."""
    sha256: str | None = None
    """The checksum that the file must have."""
    matrix: Text | None = None
    """One matrix of a stack in `path`, such as `sc/3`. Only that matrix is copied into the results.
    `part: all` sets this for each of its graphs."""
    nodes: Location | None = None
    """A file with the nodes' names in the matrix's order, or a table with their names or coordinates."""

    @field_validator("suitesparse")
    @classmethod
    def _is_group_and_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"\w[\w.+-]*/\w[\w.+-]*", name, re.ASCII):
            raise ValueError(f"write Group/Name, such as Pajek/Roget, not {name!r}")
        return name

    @field_validator("url")
    @classmethod
    def _is_web_address(cls, url: str | None) -> str | None:
        if url is not None and not is_web_address(url):
            raise ValueError(f"{url!r} does not begin with http:// or https://; for a file, use path")
        return url

    @field_validator("sha256")
    @classmethod
    def _is_checksum(cls, digest: str | None) -> str | None:
        if digest is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", digest):
            raise ValueError("a SHA-256 checksum has 64 hexadecimal digits")
        return digest and digest.lower()

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        self._require_one_of("suitesparse", "url", "path", "example", "glob")
        if self.nodes and self.example:
            raise ValueError("an example has nodes of its own, so nodes cannot go with it")
        if self.matrix and not self.path:
            raise ValueError("matrix needs a stack in path")
        if self.glob and self.sha256:
            raise ValueError("sha256 is the checksum of one file, so it cannot go with glob")
        return self


class Reading(Settings):
    """How a graph file is read: the options of `read_graph`."""

    directed: bool | None = None
    """Whether edges have a direction. By default the file must say or show it."""
    weighted: bool = True
    """With `false`, every edge has weight 1."""
    format: FormatName | None = None
    """The file's format, where its name and content do not settle it."""
    columns: Annotated[list[Text], Field(min_length=2, max_length=2)] | None = None
    """The source and target columns of an edge list, by name or by number from 1."""
    weight: Text | None = None
    """The column or edge attribute that holds the weight."""
    header: bool | None = None
    """Whether a table's first row names its columns."""
    delimiter: Text | None = None
    """The character between a table's cells."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark."""
    encoding: Text | None = None
    """The text's encoding, such as `windows-1251`."""
    part: Text | None = None
    """The archive member, sheet, variable or network to read, or a stack's matrix by its number from 1.
    With `all`, or `NAME/all` among several stacks, each matrix of a MATLAB or NumPy stack in `path` is a
    graph: `name/1`, `name/2` and so on."""
    labels: Text | None = None
    """The attribute that names the nodes."""
    loops: bool | None = None
    """Whether loops count in the degrees that normalize `laplacian`. By default they do."""
    repeats: Literal["count", "once"] | None = None
    """Whether a row that repeats an earlier one counts again, if the file does not say."""


class Named(Settings):
    name: str = ""
    """What the tables and the report call the graph. It is required, except with `glob`: there
    each graph is named after its file, behind any `name/`."""

    @field_validator("name")
    @classmethod
    def _stays_text(cls, name: str) -> str:
        # Persian spelling and emoji need the two joiners.
        if (
            not re.sub("[\u200c\u200d]", "", name).isprintable()
            or name != name.strip()
            or name.startswith(tuple("=+-@"))
        ):
            raise ValueError(
                f"{name!r} would not stay text in a spreadsheet: a name has no control characters "
                "or outer spaces, and does not begin with =, +, - or @"
            )
        return name


class GraphEntry(Reading, Source, Named):
    """A graph, from exactly one of `suitesparse`, `url`, `path` and `example`; or many, from `glob`."""

    credit: Text | None = None
    """Whom to credit for the graph, in the report and the archive."""
    cases: Several[StudyCase] | None = None
    """This graph's own cases, in place of `alphas` and `times`."""
    start: Start | None = None
    """This graph's own start."""

    @model_validator(mode="after")
    def _has_a_name(self) -> Self:
        if not (self.name or self.glob):
            raise ValueError("the key name is required")
        return self


def name_used_twice(graphs: Iterable[GraphEntry]) -> str | None:
    seen = set()
    for name in (graph.name for graph in graphs if not graph.glob):
        # Some file systems ignore letter case.
        if name.casefold() in seen:
            return name
        seen.add(name.casefold())
    return None


class Subjects(Settings):
    """A table with a row for each subject: each graph, or each subject of `observed` on the one graph."""

    file: Location
    """The table, such as `participants.tsv`."""
    group: Text
    """The column by which the report compares the subjects, such as `diagnosis`."""
    id: Text | None = None
    """The column that names the subjects, by name or by number from 1. By default the one that matches."""


class Download(Settings):
    """How files are downloaded."""

    timeout: Annotated[float, Field(gt=0)] = 30
    """The seconds of silence after which an attempt is given up."""
    retries: Annotated[int, Field(ge=0)] = 3
    """How often a failed attempt is repeated."""
    cache: Location | None = None
    """A folder of downloads that studies share. By default `.downloads` in the results folder."""


class Tls(Settings):
    """The PEM files for a `tls://` address."""

    ca_file: Location
    """The certificate authority."""
    cert: Location
    """The client's certificate."""
    key: Location | None = None
    """The client's private key, unless `cert` holds it."""


class Dask(Settings):
    """Where Dask's workers run: on a cluster that the study starts, or at an address."""

    cluster: Literal["local", "slurm", "pbs", "sge", "lsf"] = "local"
    """`local`, or the batch system that runs the workers: `slurm`, `pbs`, `sge` or `lsf`."""
    jobs: Annotated[int, Field(ge=1)] = 1
    """The most batch jobs at a time."""
    cores: Annotated[int, Field(ge=1)] = 1
    """The cores of one batch job. Each runs one worker."""
    memory: Text = "4GB"
    """The memory of one batch job, which its workers share equally."""
    walltime: Line = "01:00:00"
    """The time limit of one batch job, as `HH:MM:SS` or `D-HH:MM:SS`."""
    queue: Line | None = None
    """The queue or partition."""
    account: Line | None = None
    """The account or project to charge."""
    interface: Line | None = None
    """This machine's network interface, such as `ib0`, at which workers reach it. By default loopback."""
    worker_interface: Line | None = None
    """The workers' network interface. By default the one by which each reaches this machine."""
    directives: list[Line] = []
    """More options for the batch system, such as `--qos=long`."""
    prologue: list[Text] = []
    """Shell commands that a batch job runs first, such as `module load python`."""
    address: Text | None = None
    """A scheduler that is already running: `tcp://host:port` or `tls://host:port`."""
    tls: Tls | None = None
    """The certificates for a `tls://` address."""
    wait: Annotated[float, Field(gt=0)] = 3600
    """The seconds that a graph may wait with no worker at all before the run gives up."""

    @property
    def is_remote(self) -> bool:
        return self.address is not None or self.cluster != "local"

    @field_validator("memory")
    @classmethod
    def _has_a_unit(cls, memory: str) -> str:
        if not re.fullmatch(r"\d+(\.\d+)? ?[kKMGT]i?B", memory):
            raise ValueError(f"write a size with its unit, such as 4GB or 500MiB, not {memory!r}")
        return memory

    @model_validator(mode="after")
    def _takes_one_route(self) -> Self:
        if self.address and self.cluster != "local":
            raise ValueError("give either cluster or address, not both")
        if self.tls and not (self.address or "").startswith("tls://"):
            raise ValueError("tls needs an address that begins with tls://")
        return self


class Study(Settings):
    """The top level. Only `graphs` is required."""

    graphs: Annotated[list[GraphEntry], Field(min_length=1)]
    """The graphs. The comparison runs on the largest strong component of each, and `compute` on the whole."""
    subjects: Subjects | None = None
    """The subjects' groups, such as patients and controls."""
    results: Location = "results"
    """The folder that receives everything."""
    mirror: Location | None = None
    """A folder or URL laid out like the SuiteSparse server, to use in its place."""
    alphas: Several[Alpha] = [0.5]
    """The fractional powers, crossed with `times` for graphs that list no cases."""
    times: Several[Time] = [1.0]
    """The times."""
    compute: Quantities = {}
    """The quantities to compute on each graph, such as `diffusion: {sources: all, keep: 100}`."""
    laplacian: LaplacianKind = DEFAULT_LAPLACIAN
    """For `compute`: `combinatorial`, `random-walk` or `symmetric`. The comparison keeps the paper's."""
    compare: bool = True
    """Whether to run the comparison of methods."""
    methods: Methods = ["polynomial", "si-spectral", "si-time", "eds-laplace", "eds-cauchy"]
    """The paper's choices of poles, `auto`, and methods of your own."""
    desingularizations: Several[DesingularizationName] = ["corrected", "implicit"]
    """Any of `none`, `corrected`, `shift`, `projection` and `implicit`."""
    start: Start = StartAt(random=0)
    """The start vector, for graphs that have none of their own. For `fit` it must be given."""
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 1e-10
    """The relative 2-norm error, against the reference, at which a run has converged. For `compute`, it is
    the solver's `tol`."""
    max_steps: Annotated[int, Field(ge=1)] = 200
    """The largest Krylov dimension, and the most iterates of a rival."""
    solver: Literal["direct", "iterative"] | None = None
    """How the methods solve their shifted systems: `direct` or `iterative`. By default one of them is chosen
    for each graph, and all its methods get that one."""
    timings: Annotated[int, Field(ge=1)] = 3
    """How often each run is timed."""
    time_limit: Annotated[float, Field(gt=0)] = 3600
    """The seconds for one run. Past that it is stopped, and has failed."""
    keep_iterates: Annotated[int, Field(ge=1)] = 1
    """Store every Nth iterate. The last is always stored."""
    download: Download = Download()
    """Time-out, retries and cache."""
    dask: Dask = Dask()
    """Where the work runs."""

    @field_validator("graphs")
    @classmethod
    def _have_distinct_names(cls, graphs: list[GraphEntry]) -> list[GraphEntry]:
        if twice := name_used_twice(graphs):
            raise ValueError(f"the name {twice!r} is used twice")
        return graphs

    @field_validator("results")
    @classmethod
    def _has_no_wildcard(cls, folder: str) -> str:
        if set(folder) & set("{}"):
            raise ValueError("Snakemake reads braces in a path as wildcards; choose a folder without them")
        return folder

    @model_validator(mode="after")
    def _has_work(self) -> Self:
        if not (self.compare or self.compute):
            raise ValueError("with compare: false there is nothing to do; name a quantity under compute")
        return self

    def cases_of(self, graph: GraphEntry) -> list[StudyCase]:
        return graph.cases or [StudyCase(alpha=alpha, t=t) for alpha in self.alphas for t in self.times]

    def start_of(self, graph: GraphEntry) -> Start:
        return graph.start or self.start

    @property
    def own_methods(self) -> list[OwnMethod]:
        return [method for method in self.methods if self.compare and isinstance(method, OwnMethod)]

    @property
    def method_names(self) -> list[str]:
        return [name for method in self.methods for name in names_of(method)]

    def methods_with_files(self, moved: Callable[[OwnMethod, str], str]) -> Methods:
        """`methods` with a new path for the file of each rule and rival."""
        new = {own: own.with_file(moved(own, own.file)) for own in self.own_methods if own.file}
        return [
            new.get(method, method) if isinstance(method, OwnMethod) else method for method in self.methods
        ]

    @property
    def has_fits(self) -> bool:
        return any(arguments.observed for arguments in self.compute.values())

    def argument_files(self) -> list[tuple[str, str, str]]:
        """The quantity, the argument and the path of each file that `compute` names."""
        return [(quantity, *file) for quantity, own in self.compute.items() for file in own.files().items()]

    def compute_with_files(self, moved: Callable[[str, str, str], str]) -> Quantities:
        """`compute` with a new path for each of `argument_files`."""
        return {
            quantity: own.model_copy(
                update={
                    name: ValuesFile(file=moved(quantity, name, path)) for name, path in own.files().items()
                }
            )
            for quantity, own in self.compute.items()
        }
