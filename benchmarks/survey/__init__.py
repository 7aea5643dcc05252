"""Every public function and command, against what a user would write, at two sizes."""

from benchmarks.survey.table import main

__all__ = ["main"]
