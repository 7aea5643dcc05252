"""`fracpipe clean`: the results that have left a study. Only a file that a receipt vouches for is deleted."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from fracpipe.errors import FracpipeError
from fracpipe.study.keys import jobs_of
from fracpipe.study.runner.lock import locked, new_claim
from fracpipe.study.runner.ownership import check_owner
from fracpipe.study.runner.planning import matching_receipts, study_in
from fracpipe.study.storage.access import inner_path
from fracpipe.study.storage.fencing import working_for
from fracpipe.study.storage.files import remove_file
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import facts_of, is_intact, receipt_in


@dataclass(frozen=True)
class Leftovers:
    root: Path
    results: list[Path]
    receipts: list[Path]

    @property
    def size(self) -> int:
        return sum(path.stat().st_size for path in self.results)

    def delete(self) -> None:
        for path in (*self.results, *self.receipts):
            remove_file(path)
            # The folders that this has left empty.
            with suppress(OSError):
                for folder in path.relative_to(self.root).parents[:-1]:
                    (self.root / folder).rmdir()


@contextmanager
def leftovers_of(study_file: Path) -> Iterator[Leftovers]:
    """The block holds the folder's lock."""
    study, _ = study_in([study_file], {})
    layout = Layout(Path(study.results))
    if not layout.receipts.is_dir():
        raise FracpipeError(f"{layout.root} holds no results of {study_file}, so there is nothing to clean")
    check_owner(study, study_file)
    claim = new_claim(layout)
    with locked(claim), working_for(claim):
        jobs = [job for job in jobs_of(study) if job.rule not in ("report", "archive")]
        receipts = matching_receipts(jobs)
        if len(receipts) < len(jobs):
            raise FracpipeError(
                f"the last run in {layout.root} was not of {study_file} as it is now, or did not end, so the "
                f"study may still need any result; first run `fracpipe run {study_file} tables`"
            )
        # A graph that has failed may need its files again, once the fault has passed.
        failed = {job.graph.name for job, receipt in receipts.items() if job.graph and receipt.failure}
        if study.compute:
            failed |= {
                row["graph"] for row in facts_of(layout, "compute")["rows"] if row["status"] == "failed"
            }
        needed = {name for receipt in receipts.values() for name in receipt.files}
        yield _leftovers(layout, needed, spared={layout.graph(name).name for name in failed})


def _leftovers(layout: Layout, needed: set[str], spared: set[str]) -> Leftovers:
    results: set[Path] = set()
    receipts = []
    for path in layout.receipts.glob("*/**/*.json"):
        receipt = receipt_in(path)
        if not receipt or path.relative_to(layout.receipts).parts[0] in spared:
            continue
        for name in receipt.files.keys() - needed:
            file = layout.root / inner_path(name)
            if file.is_file() and is_intact(file, receipt.files[name]):
                results.add(file)
        if needed.isdisjoint(receipt.files):
            receipts.append(path)
    return Leftovers(layout.root, sorted(results), receipts)
