"""Spread independent calls over local processes or a Dask cluster. Dask is imported only on connecting."""

import math
import pickle
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, TypeVar
from uuid import uuid4

import cloudpickle
import joblib

from ._division import recorded
from ._sharing import sharing_with
from .errors import InputError, InputWarning, PluginWarning
from .registry import Entry, default_registry

_Result = TypeVar("_Result")
_CONNECT_TIMEOUT_S = 3.0  # Chosen: a scheduler that is running answers well within it.
_RECOUNT_S = 5.0
_SAME_PACKAGES = "Install the same packages and plugins on every machine"
# NumPy's global generator and the warning filters belong to a process, so its threads take turns.
_TURN = threading.Lock()


@cache
def _version() -> str:
    return version("stonesoup-ssa")


def _load_plugins(added: Sequence[Entry]) -> None:
    """Load a worker's plugins, and add what was registered in the process that sent it work."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", PluginWarning)  # The process that sent the work has said so.
        registry = default_registry()
    for entry in added:
        registry.add(entry.kind, entry.name, entry.value)


def _pickled(value: Any) -> bytes:
    """Work is mostly small arrays, on which protocol 5 takes twice as long."""
    return bytes(cloudpickle.dumps(value, protocol=4))


def sealed(function: Callable[..., Any], arguments: tuple[Any, ...]) -> tuple[str, bytes]:
    """The arguments of :func:`call`. As bytes they need no plugin on the way, and are never shared."""
    return _version(), _pickled((default_registry()._added(), function, arguments))


def call(sender: str, payload: bytes) -> bytes:
    """On a worker: the result of one call, and its warnings."""
    if (own := _version()) != sender:
        raise InputError(f"a worker has stonesoup-ssa {own}, but this is {sender}. {_SAME_PACKAGES}")
    with _TURN:
        try:
            added, function, arguments = pickle.loads(payload)
        except (ImportError, AttributeError) as error:
            raise InputError(f"a worker cannot load its work: {error}. {_SAME_PACKAGES}") from error
        _load_plugins(added)
        return _pickled(recorded(function, arguments))


def _with_plugins(added: Sequence[Entry], function: Callable[..., _Result], *arguments: Any) -> _Result:
    _load_plugins(added)
    return function(*arguments)


def completed_locally(
    function: Callable[..., _Result], calls: Sequence[tuple[Any, ...]], workers: int | None
) -> Iterable[_Result]:
    """The result of each call as it finishes, from so many processes, or from one for each core."""
    if (count := min(workers or joblib.cpu_count(), len(calls))) <= 1:
        return (function(*call) for call in calls)
    pool = joblib.Parallel(count, return_as="generator_unordered", batch_size=1)
    added = default_registry()._added()
    return pool(joblib.delayed(_with_plugins)(added, function, *call) for call in calls)


class Cluster:
    """A connection to a scheduler. Make one with :func:`connect`."""

    remote = True

    def __init__(self, client: Any, address: str) -> None:
        self._client, self._address, self._counted = client, address, (-math.inf, 0)

    @property
    def workers(self) -> int:
        """How many there were within the last few seconds."""
        if time.monotonic() > self._counted[0] + _RECOUNT_S:
            self._counted = time.monotonic(), len(self._client.nthreads())
        return self._counted[1]

    def completed(
        self, function: Callable[..., _Result], calls: Iterable[tuple[Any, ...]]
    ) -> Iterator[_Result]:
        """The result of each call, in the order that they finish. Dask repeats a lost worker's calls."""
        from distributed import as_completed

        return map(self._result, as_completed(self._submit(function, calls), loop=self._client.loop))

    def ordered(self, function: Callable[..., _Result], calls: Iterable[tuple[Any, ...]]) -> list[_Result]:
        """The result of each call, in the order given."""
        return list(map(self._result, self._submit(function, calls)))

    def _submit(self, function: Callable[..., Any], calls: Iterable[tuple[Any, ...]]) -> list[Any]:
        return [self.submit(function, arguments) for arguments in calls]

    def submit(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
        key = f"{getattr(function, '__name__', 'call').strip('_')}-{uuid4().hex}"
        with warnings.catch_warnings():
            # The scheduler has to hold the arguments, if it is to repeat a lost worker's call.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(call, *sealed(function, arguments), key=key)

    def outcome(self, future: Any) -> bytes:
        from distributed import KilledWorker

        try:
            pickled = bytes(future.result())
        except KilledWorker as error:
            cause = "one piece of work ended every worker that tried it: see whether they lack memory"
            raise InputError(cause) from error
        except CancelledError as error:
            raise InputError(f"the scheduler at {self._address} stopped or dropped the work") from error
        future.release()
        return pickled

    def _result(self, future: Any) -> Any:
        result, complaints = pickle.loads(self.outcome(future))
        for complaint in complaints:
            warnings.warn(complaint, stacklevel=2)
        return result


@contextmanager
def connect(address: str | None) -> Iterator[Cluster | None]:
    """The cluster of the scheduler at an address, or None for no address. Leaving cancels its calls."""
    if address is None:
        yield None
        return
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"the scheduler must be an address such as tcp://127.0.0.1:8786, not {address!r}")
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("a scheduler needs Dask: pip install 'stonesoup-ssa[dask]'") from error
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}). "
            "Give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from error
    try:
        cluster = Cluster(client, address)
        if not cluster.workers:
            cause = f"the scheduler has no workers, so the work waits for one: dask worker {address}"
            warnings.warn(InputWarning(cause), stacklevel=4)
        yield cluster
    finally:
        client.close()


@contextmanager
def on_cluster(scheduler: str | None) -> Iterator[None]:
    """Within this block, trackers send their screening, prediction and clusters to a Dask scheduler.

    The results are the same as without it. With None for an address, everything stays here.
    """
    with connect(scheduler) as cluster, sharing_with(cluster):
        yield
