"""How long ``stonesoup-ssa --help`` takes, by the wall clock."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from time import perf_counter

from harness import timed


def seconds(*command):
    return timed(partial(subprocess.run, command, check=True, capture_output=True), 2, perf_counter)[0]


def main():
    ours = seconds(Path(sys.executable).with_name("stonesoup-ssa"), "--help")
    peer = seconds(sys.executable, "-c", "import stonesoup.predictor.kalman")
    print(f"stonesoup-ssa --help {ours:.2f} s   importing Stone Soup's Kalman predictor {peer:.2f} s")
    if ours > 0.5:
        raise SystemExit("--help: expected an answer in half a second")


if __name__ == "__main__":
    main()
