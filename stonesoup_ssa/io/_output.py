"""Write an output folder that is either complete or untouched."""

import csv
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from io import StringIO
from pathlib import Path
from typing import Any

from ..errors import InputError

_SUMMARY_VERSION = 1
#: The last columns of each table that names tracks.
DESIGNATION_COLUMNS = "object_name", "designator"


def check_folder(out: Path) -> None:
    """Refuse a folder that cannot be written, before any work is done."""
    existing = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError("this is a file, but the output needs a folder", existing)
    if not os.access(existing, os.W_OK):
        raise InputError("there is no permission to write the output here", existing)


def _workplace(out: Path) -> Path:
    """Where to write until all is ready: beside the folder if possible, so a kill leaves nothing in it."""
    parent = out.resolve().parent
    if out.is_dir() and not (os.access(parent, os.W_OK) and parent.stat().st_dev == out.stat().st_dev):
        return out
    return parent


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back the signals that would end the process, where the system can."""
    if not hasattr(signal, "SIGHUP") or threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    kinds = signal.SIGINT, signal.SIGTERM, signal.SIGHUP
    before = {kind: signal.signal(kind, lambda number, _: held.append(number)) for kind in kinds}
    try:
        yield
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)
        for number in held:
            signal.raise_signal(number)


@contextmanager
def output_folder(out: Path, outdated: Callable[[Path], Iterable[Path]] = lambda _: ()) -> Iterator[Path]:
    """A scratch folder whose files appear in ``out`` only once all are written.

    Other files there stay, except those that ``outdated`` finds in it.
    """
    check_folder(out)
    scratch = None
    try:
        home = _workplace(out)
        home.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=home))
        (files := scratch / "files").mkdir()
        yield files
        if not out.is_dir():
            files.rename(out)
            return
        moves = [(path, out / path.relative_to(files)) for path in files.rglob("*")]
        moves.sort(key=lambda move: (move[0].suffix == ".json", move[0]))  # A summary marks the end.
        for path, target in moves:
            if target.is_dir() and not path.is_dir():
                raise InputError("this is a folder, but the output needs to write a file there", target)
            if path.is_dir():
                check_folder(target)
        stale = set(outdated(out)) - {target for _, target in moves}
        with _uninterrupted():
            for path in stale:
                path.unlink()
            for path, target in moves:
                if path.is_dir():
                    target.mkdir(exist_ok=True)
                else:
                    path.replace(target)
    except OSError as error:
        raise InputError(f"the output cannot be written: {error.strerror}", out) from error
    finally:
        if scratch is not None:
            shutil.rmtree(scratch, ignore_errors=True)


def as_text(value: str) -> str:
    """A user's text, marked so that a spreadsheet does not run it as a formula, nor a reader skip it."""
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@", "#")) else value


def designation_cells(designation: tuple[str, str] | None) -> list[str]:
    """The cells under ``DESIGNATION_COLUMNS``."""
    return [as_text(text) for text in designation or ("", "")]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)


def csv_lines(rows: Iterable[Iterable[Any]]) -> bytes:
    """What :func:`write_csv` would write for some rows."""
    csv.writer(text := StringIO(newline=""), lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="backslashreplace")


def summarise(**content: Any) -> dict[str, Any]:
    """The content of a summary.json."""
    packages = ("stonesoup-ssa", "stonesoup", "numpy", "scipy", "numba", "sgp4", "astropy-iers-data")
    return {
        "format_version": _SUMMARY_VERSION,
        **content,
        "versions": {name: version(name) for name in packages},
    }


def write_summary(folder: Path, summary: Mapping[str, Any], name: str = "summary.json") -> None:
    (folder / name).write_text(json.dumps(summary, indent=2, allow_nan=False) + "\n", encoding="utf-8")
