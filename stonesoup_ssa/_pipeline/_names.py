"""The names of tracks."""

import re


def new_number(name: str) -> int:
    """N for ``new-N``, and otherwise 0."""
    match = re.fullmatch(r"new-([0-9]{1,15})", name)
    return int(match[1]) if match else 0


def name_order(name: str) -> tuple[int, int, str]:
    """Catalogue numbers, then other names, then new objects."""
    if name.isascii() and name.isdigit():
        return 0, len(name), name
    return (2, new_number(name), name) if new_number(name) else (1, 0, name)
