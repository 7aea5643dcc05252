"""The inner loops, in Cython's pure Python mode. docs/architecture.md says how to read and to change them.

Importing this package loads their compiled build in the place of each module. FRACPIPE_KERNELS can ask for
another: `plain` has no AVX2, `checked` checks every index, and `python` is the modules themselves,
uncompiled.
"""

import importlib.machinery
import importlib.util
import os
import sys
from types import ModuleType

import numpy as np

from fracpipe.errors import FracpipeError
from fracpipe.linalg.kernels import build


def _fastest_variant() -> str:
    """NumPy has asked the processor already. From version 2.4 on, it names AVX2 and FMA as one level."""
    extensions = np.show_config(mode="dicts").get("SIMD Extensions", {})
    features = {*extensions.get("baseline", ()), *extensions.get("found", ())}
    has_avx2 = "X86_V3" in features or {"AVX2", "FMA3"} <= features
    return "avx2" if has_avx2 and sys.maxsize > 2**32 else "plain"


def _load(variant: str) -> ModuleType:
    path = build.FOLDER / build.library_name(variant)
    if not path.exists():
        print(
            f"fracpipe: compiling the {variant} kernels, which is needed once after an edit", file=sys.stderr
        )
        try:
            build.build_in_place([variant])
        except (build.BuildError, OSError) as error:
            raise FracpipeError(str(error)) from None
    loader = importlib.machinery.ExtensionFileLoader(f"{__name__}.compiled", str(path))
    spec = importlib.machinery.ModuleSpec(loader.name, loader, origin=str(path))
    module = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


_asked_for = os.environ.get("FRACPIPE_KERNELS", "")
if _asked_for not in ("", "plain", "checked", "python"):
    raise FracpipeError(
        f"FRACPIPE_KERNELS must be plain, checked or python, or else unset, not {_asked_for!r}"
    )
VARIANT = _asked_for or _fastest_variant()
if VARIANT != "python":
    _compiled = _load(VARIANT)
    sys.modules.update({f"{__name__}.{name}": _compiled for name in build.MODULES})
    globals().update(dict.fromkeys(build.MODULES, _compiled))
