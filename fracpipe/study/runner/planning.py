"""Has Snakemake run the stages whose stored results are not this study's, whatever it remembers itself."""

from functools import cache, cached_property
from typing import Any

from snakemake.io import ancient
from snakemake.settings.types import RerunTrigger

from fracpipe.study.progress import say
from fracpipe.study.runner.stage_keys import CODE, Stage, StoredStages
from fracpipe.study.storage.files import sha256_if_readable
from fracpipe.study.storage.receipts import Receipt, damaged_file


class Planner:
    """It only reads the results folder, so that a dry run can ask too."""

    def __init__(self, workflow: Any) -> None:
        self._workflow = workflow
        self.checksum = cache(sha256_if_readable)
        self._stored = StoredStages(self.checksum)
        self._is_due = cache(self._must_run)

    @cached_property
    def has_only_our_rules(self) -> bool:
        """If not, the user's own rules need Snakemake's memory, and its settings are left as they are."""
        return all(rule.name in CODE or not rule.output for rule in self._workflow.rules)

    def inputs(self, stage: Stage) -> list[str]:
        """The input function of every rule. Snakemake calls it for the jobs that the command needs."""
        receipts = [earlier.receipt for earlier in stage.before]
        if not self._workflow.is_main_process:
            return receipts
        dag, is_due = self._workflow.dag, self._is_due(stage)
        if is_due:
            # Unlike --forcerun, this adds no target.
            dag.forcefiles.add(stage.receipt)
        if not self.has_only_our_rules:
            return receipts
        # Snakemake's own reasons would only repeat current work: after a copy, a kill or a new installation.
        self._workflow.dag_settings.rerun_triggers = frozenset({RerunTrigger.MTIME})
        self._workflow.dag_settings.force_incomplete = dag.ignore_incomplete = True
        return receipts if is_due else list(map(ancient, receipts))

    def is_forced(self, stage: Stage) -> bool:
        """By the user, who named its rule or one of its files."""
        rules, files = self._forced
        written = (self._stored.receipt(stage) or Receipt()).files if files else {}
        outputs = [stage.receipt, *(str(stage.folder.root / name) for name in written)]
        return stage.name in rules or not files.isdisjoint(outputs)

    @cached_property
    def _forced(self) -> tuple[set[str], set[str]]:
        """`_must_run` asks for this before any file of ours is added."""
        dag = self._workflow.dag
        return {rule.name for rule in dag.forcerules}, set(dag.forcefiles)

    def _must_run(self, stage: Stage) -> bool:
        # Taken now, these let the user edit the files for the next run once they have been copied.
        for original in stage.originals.values():
            self.checksum(original)
        if self.is_forced(stage) or any(map(self._is_due, stage.before)):
            return True
        receipt = self._stored.own_receipt(stage)
        if receipt is None or receipt.failure:
            return True
        if damaged := damaged_file(stage.folder, receipt):
            say(f"notice: {damaged} is damaged or missing, and must be made again")
        return bool(damaged)
