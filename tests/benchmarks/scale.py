"""Time ``track`` on whole surveys beside an earlier release, and on a Dask cluster.

    python tests/benchmarks/scale.py CASES [leo-quiet catalogue-day crowded-sky long cluster] [--score SCRIPT]

``CASES`` is a folder of simulated surveys, each with observations.csv, sites.csv and catalogue.tle. Beside
the three that are named above, it needs ``crowded-1`` (``crowded-sky`` with one copy of the catalogue) and
``leo-12`` (``leo-quiet`` for twelve days). Times are by the wall clock, so leave the machine idle. Memory
is the peak of the sum over all of a run's processes.
"""

import argparse
import filecmp
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import psutil
from distributed import Client, LocalCluster

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "a4b15f5"
# The most time against the release, and the most memory in GB.
AIMS = {"leo-quiet": (0.2, 4), "catalogue-day": (0.5, 4), "crowded-sky": (0.3, 8)}
RESULTS = "associations.csv", "tracks.csv", "events.csv", "calibrated_sites.csv", "tracks.tle"
WARM_UP_LINES = 6000
MISSED = []


class Run(NamedTuple):
    out: Path
    wall_s: float
    own_cpu_s: float
    memory_gb: float


def expect(title, value, low=0.0, high=float("inf")):
    met = low <= value <= high
    print(f"  {title:<44} {value:8.3f}   {'aim' if met else 'MISSES'} {low or high:g}", flush=True)
    MISSED.extend([title] * (not met))


def install_release():
    """The folder of the release's package, which shadows ours when it is first on the path."""
    if not (target := ROOT / "build" / f"release-{RELEASE}").exists():
        with tempfile.TemporaryDirectory() as source:
            archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
            subprocess.run(["tar", "x", "-C", source], input=archive.stdout, check=True)
            options = ["--quiet", "--no-deps", "--no-build-isolation", "--target", target]
            subprocess.run([sys.executable, "-m", "pip", "install", *options, source], check=True)
    return target


def track(case, out, *options, release=None, observations=None, meanwhile=lambda: None):
    files = [observations or case / "observations.csv", "--sites", case / "sites.csv"]
    command = [sys.executable, "-m", "stonesoup_ssa", "track", *files, "--catalogue", case / "catalogue.tle"]
    environment = os.environ | ({"PYTHONPATH": str(release)} if release else {})
    start, memory, cpu = time.perf_counter(), 0, 0.0
    with open(f"{out}.log", "w") as log:
        process = psutil.Popen(
            [*command, "--out", out, *options], cwd=out.parent, env=environment, stdout=log, stderr=log
        )
        while process.poll() is None:
            with suppress(psutil.Error):
                cpu = sum(process.cpu_times()[:2])
                memory = max(
                    memory, sum(each.memory_info().rss for each in [process, *process.children(True)])
                )
            meanwhile()
            time.sleep(0.1)
    if process.returncode:
        raise SystemExit(Path(f"{out}.log").read_text()[-2000:])
    run = Run(out, time.perf_counter() - start, cpu, memory / 1e9)
    print(f"{out.name:<28} {run.wall_s:7.1f} s {run.memory_gb:6.2f} GB", flush=True)
    return run


class Benchmark:
    def __init__(self, cases, work, scorer):
        self.cases, self.work, self.scorer, self.runs = cases, work, scorer, {}

    def warm_up(self, release=None):
        """Compile the kernels, on the start of a survey."""
        with open(self.cases / "leo-quiet" / "observations.csv") as whole:
            (start := self.work / "start.csv").write_text("".join(islice(whole, WARM_UP_LINES)))
        track(self.cases / "leo-quiet", self.work / "warm-up", release=release, observations=start)

    def ours(self, name):
        if name not in self.runs:
            self.runs[name] = track(self.cases / name, self.work / name)
            self.score(name, self.runs[name])
        return self.runs[name]

    def score(self, name, run):
        if self.scorer:
            command = [sys.executable, "-B", self.scorer, self.cases / name, run.out]
            print(
                " ", json.loads(subprocess.run(command, check=True, capture_output=True).stdout), flush=True
            )

    def against_release(self, name):
        ours, (share, memory) = self.ours(name), AIMS[name]
        expect("memory in GB", ours.memory_gb, high=memory)
        if name == "crowded-sky":
            expect("time over that of one copy", ours.wall_s / self.ours("crowded-1").wall_s, high=8)
        self.warm_up(release := install_release())
        theirs = track(self.cases / name, self.work / f"{name}-{RELEASE}", release=release)
        self.score(name, theirs)
        expect(f"time over that of {RELEASE}", ours.wall_s / theirs.wall_s, high=share)

    def long(self):
        short, long = self.ours("leo-quiet"), self.ours("leo-12")
        expect("twelve days' time over three days'", long.wall_s / short.wall_s, high=4.4)
        expect("twelve days' memory over three days'", long.memory_gb / short.memory_gb, high=1.5)

    def cluster(self):
        local, (one, first), (two, second) = self.ours("catalogue-day"), self.on_dask(1), self.on_dask(2)
        expect("speed of two workers over one", one.wall_s / two.wall_s, low=1.6)
        # The work is the same, so the workers' processor time shows how the machine's speed has drifted.
        print(f"  the same at equal processor time: {one.wall_s / first / (two.wall_s / second):.2f}")
        for run in one, two:
            same = filecmp.cmpfiles(local.out, run.out, RESULTS, shallow=False)[0]
            expect(f"files of {run.out.name} as the local ones", len(same), low=len(RESULTS))

    def on_dask(self, workers):
        """One run on single-threaded workers, and their processor time."""
        settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
        with (
            LocalCluster(n_workers=workers, threads_per_worker=1, processes=True, **settings) as cluster,
            Client(cluster) as client,
        ):
            client.run(_one_thread)
            address, case = cluster.scheduler_address, self.cases / "catalogue-day"
            track(case, self.work / "warm-up", "--scheduler", address, observations=self.work / "start.csv")
            before, sent = sum(client.run(time.process_time).values()), _loopback_bytes()
            run = track(case, self.work / f"dask-{workers}", "--scheduler", address)
            theirs = sum(client.run(time.process_time).values()) - before
        expect("the client's share of the computing", run.own_cpu_s / (run.own_cpu_s + theirs), high=0.15)
        gigabytes = (_loopback_bytes() - sent) / 1e9
        print(
            f"  client {run.own_cpu_s:.0f} s, workers {theirs:.0f} s, traffic {gigabytes:.2f} GB", flush=True
        )
        return run, theirs


def _one_thread():
    import numba

    numba.config.NUMBA_NUM_THREADS = 1


def _loopback_bytes():
    return sum(each.bytes_sent for name, each in psutil.net_io_counters(True).items() if name[:2] == "lo")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", type=Path)
    parser.add_argument("parts", nargs="*", default=[*AIMS, "long", "cluster"])
    parser.add_argument("--score", type=Path, help="a script that takes a case and an output folder")
    given = parser.parse_intermixed_args()
    if unknown := set(given.parts) - {*AIMS, "long", "cluster"}:
        parser.error(f"there is no part named {', '.join(sorted(unknown))}")
    with tempfile.TemporaryDirectory() as work:
        benchmark = Benchmark(given.cases.resolve(), Path(work), given.score and given.score.resolve())
        benchmark.warm_up()
        for part in given.parts:
            benchmark.against_release(part) if part in AIMS else getattr(benchmark, part)()
    return f"Missed: {'; '.join(MISSED)}" if MISSED else 0


if __name__ == "__main__":
    sys.exit(main())
