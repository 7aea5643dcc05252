"""Puts the compiled kernels into the wheel: for this machine, or for the Zig target in FRACPIPE_TARGET."""

import os
import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

KERNELS = "fracpipe/linalg/kernels"


class CompileKernels(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        build = runpy.run_path(str(Path(self.root, KERNELS, "build.py")))
        try:
            if version == "editable":
                self._build_in_place(build, build_data)
            else:
                self._build_for_a_wheel(build, build_data)
        except build["BuildError"] as error:
            raise SystemExit(f"error: {error}") from None

    def _build_in_place(self, build: dict[str, Any], build_data: dict[str, Any]) -> None:
        build["build_in_place"](build["variants_for"](build["own_target"]()))
        # After an edit, the next import compiles the kernels again, so their tools are installed too.
        tools = [tool for tool in self.metadata.build.requires if not tool.startswith("hatchling")]
        build_data["dependencies"] += tools

    def _build_for_a_wheel(self, build: dict[str, Any], build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        folder = Path(self._scratch.name)
        target = os.environ.get("FRACPIPE_TARGET")
        variants = build["variants_for"](target or build["own_target"]())
        platform = build["compile_kernels"](folder, variants, target)
        build_data["force_include"] |= {str(path): f"{KERNELS}/{path.name}" for path in folder.iterdir()}
        build_data.update(pure_python=False, tag=f"{build['OLDEST_PYTHON']}-abi3-{platform}")
