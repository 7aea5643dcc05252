"""The builds that FRACPIPE_KERNELS chooses between."""

import ast
import os
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from threadpoolctl import threadpool_info

from fracpipe.linalg import kernels
from fracpipe.linalg.arrays import rows
from fracpipe.linalg.kernels import build
from fracpipe.linalg.kernels.sweeps import count_earlier

WHOLE_CALLS = """
import numpy as np
import fracpipe
from fracpipe.linalg.kernels import rows
from tests import exact
from tests.forcing import CANDIDATES, only

assert {file!r} in str(rows.__spec__.origin)
u0 = np.eye(12)[0]
for candidate in ("polynomial", "rational factoring", "krylov iterating"):
    route, solver = CANDIDATES[candidate]
    with only(route, **solver):
        u = fracpipe.diffuse(exact.grid(3, 4), u0, alpha=0.5, t=1, tol=1e-4).u
    assert abs(u - exact.grid_solution(u0.reshape(3, 4), 0.5, 1).ravel()).sum() < 1e-4, candidate
"""

# NumPy's wheels carry an OpenBLAS with 64-bit integers, which stands in for such a SciPy's.
WITH_A_WIDE_BLAS = """
import ctypes, sys
import numpy as np, scipy.sparse.csgraph
from scipy.linalg import cython_blas

capsule = ctypes.PYFUNCTYPE(ctypes.py_object, *[ctypes.c_void_p] * 3)(("PyCapsule_New", ctypes.pythonapi))
own = cython_blas.__pyx_capi__["dgemm"]
cython_blas.__pyx_capi__["dgemm"] = capsule(ctypes.CDLL(sys.argv[1]).scipy_dgemm_64_, None, None)
import fracpipe.linalg.kernels
cython_blas.__pyx_capi__["dgemm"] = own

weights = np.random.default_rng(0).random((300, 300))
np.fill_diagonal(weights, 0)
stationary = fracpipe.spectrum(weights).stationary
np.testing.assert_allclose(stationary @ weights, stationary * weights.sum(axis=1), rtol=1e-12)
"""


def run(variant, *arguments):
    environment = os.environ | {"FRACPIPE_KERNELS": variant}
    root = Path(__file__).parents[2]
    return subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=root, capture_output=True, text=True
    )


@pytest.mark.skipif(kernels.VARIANT == "checked", reason="the default build's run of the tests does this")
@pytest.mark.parametrize(("variant", "file"), [("python", "rows.py"), ("plain", "-plain.")])
def test_another_build_passes_the_kernels_tests_and_solves_a_grid(variant, file):
    tests = "import pytest; raise SystemExit(pytest.main(['-qx', 'tests/linalg/test_kernels.py']))"
    done = run(variant, "-c", WHOLE_CALLS.format(file=file) + tests)
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_default_build_is_compiled_and_needs_no_cython():
    code = "import sys; sys.modules['cython'] = None; from fracpipe.linalg.kernels import rows; print(rows)"
    assert "kernels.compiled" in run("", "-c", code).stdout


def test_a_dense_graph_is_factored_with_a_blas_that_takes_64_bit_integers():
    paths = [found["filepath"] for found in threadpool_info() if "scipy_openblas64_" in found["filepath"]]
    if not paths:
        pytest.skip("this NumPy carries no OpenBLAS with 64-bit integers")
    done = run("", "-c", WITH_A_WIDE_BLAS, paths[0])
    assert done.returncode == 0, done.stderr


def test_an_unknown_build_is_refused():
    assert "must be plain, checked or python" in run("fast", "-c", "import fracpipe.linalg.kernels").stderr


@pytest.mark.skipif(kernels.VARIANT != "checked", reason="`make test-checked` runs it")
@pytest.mark.parametrize("column", [2, -1])
def test_the_checked_build_finds_an_index_outside_its_array(column):
    matrix = sp.csr_array([[0, 1.0], [1, 0]])
    matrix.indices[0] = column
    with pytest.raises(IndexError):
        count_earlier(rows(matrix), np.zeros(2, np.int32), np.zeros(2, np.int32))


def test_no_name_is_defined_in_two_kernels():
    """They are compiled as one unit, in which the later would replace the earlier."""
    names = Counter()
    for module in build.MODULES:
        for statement in ast.parse((build.FOLDER / f"{module}.py").read_text(encoding="utf-8")).body:
            if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                names[statement.name] += 1
            elif isinstance(statement, ast.Assign):
                names.update(map(ast.unparse, statement.targets))
    assert [name for name, count in names.items() if count > 1] == []
