"""Follows Snakemake's log records, for the display of `fracpipe run` and for the verdict at the end."""

import logging
import re
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

from fracpipe.output import printable
from fracpipe.study.progress import tell


class SnakemakeEvents(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self.has_errors = False
        self._steps: dict[int, str] = {}

    def emit(self, record: Any) -> None:
        event = getattr(record, "event", None)
        text = " ".join(str(record.msg).split())
        if event == LogEvent.RUN_INFO and hasattr(record, "stats"):
            tell(bar={"total": record.stats["total"]})
        elif event == LogEvent.PROGRESS:
            tell(bar={"completed": record.done, "total": record.total})
        elif event == LogEvent.JOB_INFO:
            self._steps[record.jobid] = printable(record.rule_msg or record.rule_name)
            tell(bar={"description": self._steps[record.jobid]})
        elif event == LogEvent.JOB_ERROR:
            self.has_errors = True
            # Only a batch job has a cause here, which ends in a long command. Any other has told its own.
            cause = " ".join((record.rule_msg or "").partition("sbatch call:")[0].split())
            logs = [f"see {log}" for log in map(Path, record.log) if log.is_file() and log.stat().st_size]
            step = self._steps.get(record.jobid, record.rule_name)
            if cause or logs:
                tell(line="; ".join(filter(None, [f"error: this step failed: {step}", cause, *logs])))
        elif record.levelno >= logging.ERROR:
            self.has_errors = True
            tell(complaint=text)
        elif record.levelno == logging.WARNING:
            tell(line=f"notice: {text}")


def is_worth_logging(record: logging.LogRecord) -> bool:
    """Snakemake is surprised to find the output of a rule with no body, which an earlier job wrote."""
    return not re.search(r"rule (report|result) were not present", str(record.msg))
