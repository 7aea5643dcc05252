"""Checks an archive, in a temporary folder that is the only place written to."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.archive.agreement import Agreement
from fracpipe.study.archive.bag import unpack_bag
from fracpipe.study.archive.crate import crate_problems
from fracpipe.study.storage.access import RESULTS_IN_ARCHIVE
from fracpipe.study.storage.results import Results


@dataclass(frozen=True)
class Verdict:
    problems: list[str]
    agreement: Agreement | None = None


def verify_archive(path: Path, *, rerun_cores: int | None = None, run_code: bool = False) -> Verdict:
    """Check the bag, the crate and the format version; given cores, also repeat the study."""
    if path.is_dir():
        raise FracpipeError(f"{path} is a folder: give the zip that `fracpipe archive` wrote")
    with tempfile.TemporaryDirectory(prefix="fracpipe-") as temporary:
        bag = Path(temporary, "bag")
        bag.mkdir()
        if problems := unpack_bag(path, bag):
            return Verdict(problems)
        # A newer format is refused before its crate is judged by today's rules.
        Results(path)
        if (problems := crate_problems(bag / "data")) or rerun_cores is None:
            return Verdict(problems)
        # A rerun needs the solver and the study's settings, whose import takes longer than the checks above.
        from fracpipe.study.archive.rerun import rerun

        agreement = rerun(
            bag / RESULTS_IN_ARCHIVE, Path(temporary, "rerun"), cores=rerun_cores, run_code=run_code
        )
        return Verdict(agreement.differences, agreement)
