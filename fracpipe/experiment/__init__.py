"""The comparison of methods: iterates, references and timings."""

from fracpipe.experiment.eigenvalues import spectrum, spectrum_for_a_study
from fracpipe.experiment.inner_solver import choose_solver, elimination_order
from fracpipe.experiment.iterating import iterates
from fracpipe.experiment.krylov_runs import Bases, build_bases, depends_on_case, trace_run
from fracpipe.experiment.reference import MOST_NODES_FOR_DENSE, Reference, reference_solutions
from fracpipe.experiment.rivals import run_rival
from fracpipe.experiment.runs import Experiment, Run, memory_needed
from fracpipe.experiment.set_up import Need, SetUp, time_set_up
from fracpipe.experiment.tracing import STALLED_STEPS, confirming_steps
from fracpipe.krylov.desingularization import DESINGULARIZATIONS
from fracpipe.solver.results import Spectrum

__all__ = [
    "DESINGULARIZATIONS",
    "MOST_NODES_FOR_DENSE",
    "STALLED_STEPS",
    "Bases",
    "Experiment",
    "Need",
    "Reference",
    "Run",
    "SetUp",
    "Spectrum",
    "build_bases",
    "choose_solver",
    "confirming_steps",
    "depends_on_case",
    "elimination_order",
    "iterates",
    "memory_needed",
    "reference_solutions",
    "run_rival",
    "spectrum",
    "spectrum_for_a_study",
    "time_set_up",
    "trace_run",
]
