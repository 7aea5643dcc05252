"""The runs of an analyst's own code, for a process that is watched and can be stopped."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

from fracpipe.errors import FracpipeError
from fracpipe.experiment.basis import Case
from fracpipe.experiment.krylov_runs import build_bases, trace_run
from fracpipe.experiment.own_code import OwnCode
from fracpipe.experiment.reference import Reference
from fracpipe.experiment.rivals import run_rival
from fracpipe.experiment.runs import Experiment, Run


class Watch(Protocol):
    def restart(self) -> None:
        """Another timing begins, with a time limit of its own."""

    def clock(self) -> float:
        """The seconds that the whole process has spent working, or waiting for work done elsewhere."""


def rival_run(
    watch: Watch,
    experiment: Experiment,
    code: OwnCode,
    desingularization: str,
    case: Case,
    reference: Reference,
) -> Run:
    return run_rival(experiment, partial(_load, code, watch), desingularization, case, reference, watch.clock)


def rule_runs(
    watch: Watch,
    experiment: Experiment,
    code: OwnCode,
    desingularizations: Sequence[str],
    case: Case,
    reference: Reference,
) -> dict[str, Run | Exception]:
    fresh_rule = partial(_load, code, watch)
    bases = build_bases(experiment, fresh_rule, desingularizations, {case: reference}, warm_up=True)
    runs: dict[str, Run | Exception] = {}
    for name, traced in bases.items():
        try:
            runs[name] = trace_run(experiment, traced, case)
        except FracpipeError as error:
            runs[name] = error
    return runs


def _load(code: OwnCode, watch: Watch) -> Callable[..., Any]:
    watch.restart()
    return code.load()
