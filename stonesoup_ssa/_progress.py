"""Progress on standard error."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import track

_Item = TypeVar("_Item")


class Progress:
    """Bars on a terminal and plain lines elsewhere; nothing at all unless ``shown``."""

    def __init__(self, shown: bool) -> None:
        self._console = Console(stderr=True, quiet=not shown, markup=False, highlight=False, soft_wrap=True)

    def say(self, message: str) -> None:
        self._console.print(message)

    def over(self, items: Iterable[_Item], total: int, message: str) -> Iterator[_Item]:
        if self._console.is_terminal and not self._console.quiet:
            yield from track(items, message, total=total, console=self._console)
            return
        self.say(message)
        for done, item in enumerate(items, 1):
            yield item
            if 4 * done // max(total, 1) > 4 * (done - 1) // max(total, 1):
                self.say(f"  {done} of {total}")
