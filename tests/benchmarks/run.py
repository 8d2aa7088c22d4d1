"""Run every benchmark, or those named: ``python tests/benchmarks/run.py [ospa ...]``."""

import os
import subprocess
import sys
from pathlib import Path


def main(names):
    scripts = {path.stem.removeprefix("bench_"): path for path in Path(__file__).parent.glob("bench_*.py")}
    if unknown := sorted(set(names) - set(scripts)):
        return f"No benchmark named {', '.join(unknown)}. Choose from: {', '.join(sorted(scripts))}"
    environment = {"OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1", **os.environ}
    failed = []
    for name in names or sorted(scripts):
        print(f"== {name}", flush=True)
        if subprocess.run([sys.executable, scripts[name]], env=environment, check=False).returncode:
            failed.append(name)
    return f"Failed: {', '.join(failed)}" if failed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
