"""An analyst's own methods in a study: the copies of their files, and their rules on a worker."""

import runpy

from fracpipe.errors import FracpipeError
from fracpipe.experiment.own_poles import Rule, as_rule
from fracpipe.study.config.methods import OwnMethod
from fracpipe.study.storage.files import copy_file, remove_others
from fracpipe.study.storage.layout import GraphFolder
from fracpipe.study.storage.receipts import Stamps, stamp


def keep_rule_file(folder: GraphFolder, method: OwnMethod) -> Stamps:
    """Workers run the copy, so an edit during the run changes nothing."""
    if not method.file:
        return {}
    copy = folder.rule_file(method.name, method.file)
    copy_file(method.file, copy)
    remove_others(copy.parent, [copy])
    return stamp(folder, [copy])


def rule_of(folder: GraphFolder, method: OwnMethod) -> Rule:
    if not method.file:
        return as_rule(method.poles or ())  # type: ignore[arg-type]
    copy = folder.rule_file(method.name, method.file)
    try:
        names = runpy.run_path(str(copy))
    except (Exception, SystemExit) as error:
        raise FracpipeError(f"{copy.name} cannot be run: {type(error).__name__}: {error}") from error
    if not callable(rule := names.get(method.function)):
        raise FracpipeError(f"{copy.name} has no function {method.function}")
    return as_rule(rule)
