"""The errors and warnings that users are meant to catch."""

from os import PathLike

__all__ = ["InputError", "InputWarning", "PluginError", "PluginWarning"]


class _Located(Exception):
    """A message about input that reads ``file, line N: cause``."""

    def __init__(self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None) -> None:
        super().__init__(cause, file, line)
        self.cause = cause
        self.file = None if file is None else str(file)
        self.line = line

    def __str__(self) -> str:
        if self.file is None:
            return self.cause
        return f"{self.file}{'' if self.line is None else f', line {self.line}'}: {self.cause}"


class InputError(_Located, ValueError):
    """Input that cannot be used. ``file`` and ``line`` say where, if known, and ``cause`` says why."""


class InputWarning(_Located, UserWarning):
    """Input that is suspect or was left out, but does not stop the work."""


class PluginError(RuntimeError):
    """Plugins that contradict each other, or one that breaks its contract."""


class PluginWarning(UserWarning):
    """A plugin that failed to load and was left out."""
