import os
import shutil
import subprocess
import sys
from pathlib import Path

import stonesoup_ssa

TWO_KERNELS = """
from stonesoup_ssa._kernel import kernel

@kernel
def double(x):
    return 2 * x

@kernel
def halve(x):
    return x / 2

print(double(3), halve(3))
"""


def python(folder, source, **environment):
    script = folder / "script.py"
    if not script.exists():  # a rewritten file would lose its cache
        script.write_text(source)
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    result = subprocess.run(
        [sys.executable, script], env=inherited | environment, capture_output=True, text=True, check=False
    )
    assert result.returncode == 0, result.stderr
    return result


def test_only_the_first_run_says_that_it_is_compiling_and_only_once(tmp_path):
    first, second = (python(tmp_path, TWO_KERNELS) for _ in range(2))
    assert first.stdout == second.stdout == "6 1.5\n"
    assert first.stderr.count("compiling") == 1
    assert second.stderr == ""


def test_other_peoples_compiling_is_not_announced(tmp_path):
    source = "import numba, stonesoup_ssa._kernel; print(numba.njit(lambda x: x + 1)(1))"
    assert python(tmp_path, source).stderr == ""


def test_an_install_with_nowhere_to_write_works(tmp_path):
    """A file stands where each cache folder would go, which stops even root."""
    package = tmp_path / "stonesoup_ssa"
    shutil.copytree(
        Path(stonesoup_ssa.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()
    (home := tmp_path / "home").touch()
    source = (
        "from stonesoup_ssa.numerics import cholesky; import numpy; print(cholesky(4 * numpy.eye(1)[None]))"
    )
    result = python(tmp_path, source, HOME=str(home), XDG_CACHE_HOME=str(home))
    assert result.stdout == "[[[2.]]]\n"
    assert result.stderr.count("NUMBA_CACHE_DIR") == 1


def test_importing_compiles_nothing(tmp_path):
    source = """
import sys
import stonesoup_ssa
assert "numba" not in sys.modules

from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    import stonesoup_ssa.astro, stonesoup_ssa.jobs, stonesoup_ssa.metrics, stonesoup_ssa.tracking
    stonesoup_ssa.default_registry()
print(len(recorder.buffer))
"""
    assert python(tmp_path, source, NUMBA_CACHE_DIR=str(tmp_path / "empty")).stdout == "0\n"
