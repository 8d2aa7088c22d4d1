"""Worker processes on this machine."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import joblib
from joblib.externals.loky import ProcessPoolExecutor

from ._cluster import call, sealed
from .errors import InputError

_ONE_THREAD = dict.fromkeys((f"{name}_NUM_THREADS" for name in ("NUMBA", "OMP", "OPENBLAS", "MKL")), "1")


def _serve(parent: int) -> None:
    """Leave interrupts to the parent, and do not outlive it."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


def _warm_up() -> None:
    import_module("stonesoup_ssa.jobs")


class Processes:
    """A pool of fresh interpreters. They start at once, and import while the parent reads its files."""

    remote = False

    def __init__(self, workers: int) -> None:
        self.workers = workers
        self._executor = ProcessPoolExecutor(
            workers, initializer=_serve, initargs=(os.getpid(),), env=_ONE_THREAD
        )
        for _ in range(workers):
            self.submit(_warm_up, ())

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        with _explained():
            return self._executor.submit(call, *sealed(function, arguments))

    def outcome(self, future: Any) -> bytes:
        with _explained():
            return bytes(future.result())

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except BrokenProcessPool as error:
        cause = "a worker process was ended, most likely for lack of memory: run again with fewer workers"
        raise InputError(cause) from error


@contextmanager
def local_processes(workers: int | None) -> Iterator[Processes | None]:
    """So many processes, or one for each core. None if that is one, or this process may have no children."""
    if (count := workers or joblib.cpu_count()) <= 1 or multiprocessing.current_process().daemon:
        yield None
        return
    pool = Processes(count)
    try:
        yield pool
    finally:
        pool.close()
