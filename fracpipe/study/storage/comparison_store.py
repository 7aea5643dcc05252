"""What the comparison keeps beside a component: its spectrum, set-up, references and a diffusion."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from fracpipe.experiment import Need, Reference, Spectrum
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


def write_set_up(path: Path, seconds: Mapping[Need, NDArray[np.float64]]) -> None:
    with hdf5.writing(path) as file:
        file.update({need.name.lower(): timings for need, timings in seconds.items()})


def read_set_up(source: Path | BinaryIO) -> dict[Need, NDArray[np.float64]]:
    with hdf5.reading(source) as file:
        return {need: file[need.name.lower()][()] for need in Need}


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
