"""What the comparison keeps beside a component: its spectrum, references and diffusion from one node."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fracpipe.experiment import Reference, Spectrum
from fracpipe.linalg.arrays import Nodes
from fracpipe.study.storage import hdf5

References = Mapping[tuple[float, float], Reference]


@dataclass(frozen=True)
class PointSource:
    """The diffusion of a unit of mass from the node `source`. `u` is indexed by alpha, t and node."""

    source: str
    alpha: NDArray[np.float64]
    t: NDArray[np.float64]
    u: NDArray[np.float64]
    error_bound: NDArray[np.float64]


class DefaultRun(NamedTuple):
    """The default `diffuse` on one case. Its `error` is relative, in the 2-norm against the reference."""

    alpha: float
    t: float
    seconds: float
    error: float
    route: str


def write_default_runs(path: Path, runs: list[DefaultRun]) -> None:
    with hdf5.writing(path) as file:
        file.update(zip(DefaultRun._fields, map(list, zip(*runs, strict=True)), strict=True))


def read_default_runs(source: Path | BinaryIO) -> list[DefaultRun]:
    with hdf5.reading(source) as file:
        numbers = (file[name][()].tolist() for name in DefaultRun._fields[:-1])
        return list(map(DefaultRun, *numbers, file["route"].asstr()[()]))


def write_point_source(path: Path, found: PointSource) -> None:
    with hdf5.writing(path) as file:
        file.attrs["source"] = found.source
        file.update(alpha=found.alpha, t=found.t, u=found.u, error_bound=found.error_bound)


def read_point_source(source: Path | BinaryIO) -> PointSource:
    with hdf5.reading(source) as file:
        arrays = (file[name][()] for name in ("alpha", "t", "u", "error_bound"))
        return PointSource(file.attrs["source"], *arrays)


def write_spectrum(path: Path, spectrum: Spectrum, order: Nodes) -> None:
    with hdf5.writing(path) as file:
        file.attrs.update(lambda_2=spectrum.lambda_2, lambda_n=spectrum.lambda_n)
        file.update(stationary=spectrum.stationary, elimination_order=order)


def read_spectrum(source: Path | BinaryIO) -> Spectrum:
    with hdf5.reading(source) as file:
        return Spectrum(file["stationary"][()], float(file.attrs["lambda_2"]), float(file.attrs["lambda_n"]))


def read_elimination_order(source: Path | BinaryIO) -> Nodes:
    with hdf5.reading(source) as file:
        return file["elimination_order"][()]


def write_references(path: Path, u0: NDArray[np.float64], references: References) -> None:
    with hdf5.writing(path) as file:
        file.update(
            u0=u0,
            alpha=[alpha for alpha, _ in references],
            t=[t for _, t in references],
            u=np.array([reference.u for reference in references.values()]),
            kind=[reference.kind for reference in references.values()],
            error=[reference.error for reference in references.values()],
        )


def read_references(source: Path | BinaryIO) -> tuple[NDArray[np.float64], References]:
    """The start vector, and the reference solution for each (alpha, t)."""
    with hdf5.reading(source) as file:
        cases = zip(file["alpha"][()].tolist(), file["t"][()].tolist(), strict=True)
        references = map(Reference, file["u"][()], file["kind"].asstr()[()], file["error"][()].tolist())
        return file["u0"][()], dict(zip(cases, references, strict=True))
