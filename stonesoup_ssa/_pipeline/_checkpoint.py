"""Keep the finished pieces of a job beside its output folder, so that it can resume."""

import hashlib
import os
import pickle
import shutil
import warnings
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..errors import InputWarning
from ..io._output import summarise
from ..studies._checkpoint import _identity


class Checkpoint:
    """The pieces of the job that has these files' content and these settings, and of no other."""

    def __init__(self, out: Path, files: Iterable[str], settings: Any) -> None:
        digest = hashlib.sha256(repr(_identity((settings, summarise()))).encode())
        for path in files:
            with open(path, "rb") as file:
                digest.update(path.encode(errors="replace") + hashlib.file_digest(file, "sha256").digest())
        name = hashlib.sha256(os.fsencode(out.resolve().name)).hexdigest()[:8]
        self._prefix, self._writable = f".track-{name}-", True
        self._folder = out.resolve().parent / (self._prefix + digest.hexdigest()[:16])
        #: How many finished pieces an earlier run left.
        self.found = len(list(self._folder.glob("*.pickle"))) if self._is_ours() else 0

    def _is_ours(self) -> bool:
        """A pickle can run code, so it is read only from a folder that nobody else can have written to."""
        with suppress(OSError):
            status = self._folder.lstat()
            return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
        return False

    def load(self, key: str) -> Any:
        """A piece's result and warnings, or None if it has to be done again."""
        with suppress(OSError):
            kept = (self._folder / f"{key}.pickle").read_bytes() if self.found else b""
            if hashlib.sha256(kept[32:]).digest() == kept[:32]:
                return pickle.loads(kept[32:])
        return None

    def save(self, key: str, outcome: Any) -> None:
        if not self._writable:
            return
        try:
            pickled = outcome if isinstance(outcome, bytes) else pickle.dumps(outcome)
        except (
            pickle.PicklingError,
            TypeError,
            AttributeError,
        ):  # A plugin's object: the piece is done again.
            return
        try:
            self._folder.parent.mkdir(parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            if not self._is_ours():
                raise PermissionError(f"others can write to {self._folder}")
            (self._folder / f"{key}.pickle").write_bytes(hashlib.sha256(pickled).digest() + pickled)
        except OSError as error:
            self._writable = False
            cause = f"finished work cannot be kept, so this run could not resume: {error}"
            warnings.warn(InputWarning(cause), stacklevel=3)

    def remove(self) -> None:
        """Remove this job's pieces, and those of earlier jobs for the same output folder."""
        for folder in self._folder.parent.glob(f"{self._prefix}*"):
            shutil.rmtree(folder, ignore_errors=True)
