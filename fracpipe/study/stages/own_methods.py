"""An analyst's own methods in a study: the copies of their files, and their runs on a worker."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

from fracpipe.errors import FracpipeError
from fracpipe.experiment import Experiment, Reference, Run
from fracpipe.experiment.basis import Case
from fracpipe.experiment.own_code import OwnCode
from fracpipe.experiment.timing import past_the_limit
from fracpipe.experiment.watched import rival_run, rule_runs
from fracpipe.study.cluster.isolation import call_isolated
from fracpipe.study.config.methods import OwnMethod, Variant
from fracpipe.study.storage.fencing import LockLost
from fracpipe.study.storage.files import copy_file, remove_others
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Stamps, stamp

Result = TypeVar("Result")


def keep_code_file(folder: GraphFolder, method: OwnMethod) -> Stamps:
    """Workers run the copy, so an edit during the run changes nothing."""
    if not method.file:
        return {}
    copy = folder.rule_file(method.name, method.file)
    copy_file(method.file, copy)
    remove_others(copy.parent, [copy])
    return stamp(folder, [copy])


def runs_of_code(
    folder: GraphFolder,
    experiment: Experiment,
    variant: Variant,
    desingularizations: Sequence[str],
    case: Case,
    reference: Reference,
) -> dict[str, Run | Exception]:
    """Each desingularization's run of a rule or a rival, or why it has failed."""
    method = variant.method
    code = OwnCode(folder.rule_file(method.name, method.file or ""), method.function, variant.arguments())

    def attempt(function: Callable[..., Result], which: Any, runs: int) -> Result | Exception:
        seconds = runs * experiment.time_limit
        try:
            return call_isolated(
                function, experiment, code, which, case, reference, owner=variant.name, seconds=seconds
            )
        except LockLost:
            raise
        except TimeoutError:
            return past_the_limit(experiment.time_limit)
        except FracpipeError as error:
            return error

    if method.run:
        return {name: attempt(rival_run, name, 1) for name in desingularizations}
    # A rule's desingularizations go in step, to share its factors. So they pool their time too.
    runs = attempt(rule_runs, desingularizations, len(desingularizations))
    if isinstance(runs, Exception):
        return dict.fromkeys(desingularizations, runs)
    return runs
