"""Which jobs a study still needs, told to Snakemake by the names of their outputs.

A job's output is a flag file, `RULE-KEY.RUN.done`. A job whose stored results are the study's keeps the name
that it had. Any other gets a new name, and so Snakemake runs it, whatever it remembers itself. A late job
of a killed run has another name again, and so cannot pass for this run's, or delete its flag.
"""

import json
import secrets
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Self

from fracpipe.errors import FracpipeError
from fracpipe.study.config.cohort import check_cohort, expand_stacks
from fracpipe.study.config.globs import expand_globs
from fracpipe.study.config.loading import check_files, load_study
from fracpipe.study.config.model import Study
from fracpipe.study.keys import Job, jobs_of, receipt_key
from fracpipe.study.storage.files import sha256_if_readable
from fracpipe.study.storage.layout import Layout
from fracpipe.study.storage.receipts import Receipt, damaged_file, metadata, read_receipt

_KEY_LENGTH = 10


def study_in(files: Sequence[Path], overrides: dict[str, object]) -> tuple[Study, list[str]]:
    """With an entry for each graph of a glob or a stack, and any notices of how they were named."""
    study, notices = expand_stacks(expand_globs(load_study(*files, overrides=overrides)))
    check_files(study, read_from=files)
    check_cohort(study)
    return study, notices


class Plan:
    """Making one only reads the results folder, so that a dry run can have it too."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.layout = Layout(Path(study.results))
        self.jobs = {job.name: job for job in jobs_of(study)}
        self.flag_keys: dict[str, str] = {}
        self.due: set[str] = set()
        self.forced: set[str] = set()
        """The rules that the user has asked to repeat."""
        self.damaged: dict[str, Path] = {}
        self.will_run = cache(self._will_run)
        self._seen: list[str] = []

    @classmethod
    def of(cls, study: Study) -> Self:
        plan = cls(study)
        run = secrets.token_hex(4)
        plan._seen = plan._receipts_now()
        receipts = matching_receipts(list(plan.jobs.values()))
        for name, job in plan.jobs.items():
            receipt = receipts.get(job)
            if receipt and receipt.flag and not receipt.failure and plan.due.isdisjoint(_names(job.before)):
                damaged = damaged_file(job.folder, receipt)
                if not damaged:
                    plan.flag_keys[name] = receipt.flag
                    continue
                plan.damaged[name] = damaged
            plan.due.add(name)
            plan.flag_keys[name] = f"{job.key[:_KEY_LENGTH]}.{run}"
        return plan

    def flag(self, job: Job) -> Path:
        return job.folder.flag(job.rule, self.flag_keys[job.name])

    def check_unchanged(self) -> None:
        """A plan is made before the lock is taken."""
        if self._receipts_now() != self._seen:
            raise FracpipeError(f"another run has just worked in {self.layout.root}; start this one again")

    def to_json(self) -> str:
        """For jobs in other processes, which follow this plan whatever has been edited or finished since."""
        # A default must stay unset, or it would override jobqueue.yaml.
        study = self.study.model_dump_json(exclude_unset=True)
        return json.dumps([study, self.flag_keys, sorted(self.due), sorted(self.forced)])

    @classmethod
    def from_json(cls, text: str) -> Self:
        study, flag_keys, due, forced = json.loads(text)
        plan = cls(Study.model_validate_json(study))
        plan.flag_keys = flag_keys
        plan.due = set(due)
        plan.forced = set(forced)
        return plan

    def _will_run(self, job: Job) -> bool:
        return job.name in self.due or job.rule in self.forced or any(map(self.will_run, job.before))

    def _receipts_now(self) -> list[str]:
        return [metadata(job.folder.receipt(job.rule)) for job in self.jobs.values()]


def matching_receipts(jobs: Sequence[Job]) -> dict[Job, Receipt]:
    """The stored receipts, less those that were made from other code, settings or inputs."""
    checksum = cache(sha256_if_readable)
    stored = {job: read_receipt(job.folder, job.rule) or Receipt() for job in jobs}
    digests = {job: receipt.digest() for job, receipt in stored.items()}

    def matches(job: Job, receipt: Receipt) -> bool:
        if receipt.key != receipt_key(job, (digests[earlier] for earlier in job.before)):
            return False
        # A job that has failed may have made no copies.
        copies = {} if receipt.failure else job.originals
        return all(
            copy in receipt.files and receipt.files[copy][1] == checksum(original)
            for copy, original in copies.items()
        )

    return {job: receipt for job, receipt in stored.items() if matches(job, receipt)}


def _names(jobs: Sequence[Job]) -> list[str]:
    return [job.name for job in jobs]
