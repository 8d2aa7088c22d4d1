"""Build a tracker, and collect what it made of a whole run."""

from collections.abc import Iterable
from datetime import datetime

from stonesoup.tracker.base import Tracker
from stonesoup.types.track import Track

from ..errors import InputError
from ..tracking import Problem, Recipe, sort_tracks


def all_tracks(tracker: Tracker, steps: Iterable[tuple[datetime, set[Track]]]) -> list[Track]:
    """Run through a tracker's steps, and give every track that it held, those held last coming first.

    A tracker that revises its past, and so takes tracks back, has the last word through ``final_tracks()``.
    """
    dropped: list[Track] = []
    held: set[Track] = set()
    for _, tracks in steps:
        dropped += sort_tracks(held.difference(tracks))
        held = set(tracks)
    if hasattr(tracker, "final_tracks"):
        return sort_tracks(tracker.final_tracks())
    return list(dict.fromkeys(sorted(sort_tracks(held), key=len, reverse=True) + dropped[::-1]))


def build_tracker(name: str, recipe: Recipe, problem: Problem) -> Tracker:
    """A recipe's tracker. A recipe that refuses the problem was a wrong choice, and so is bad input."""
    try:
        return recipe(problem)
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"the tracker {name!r} cannot be used here: {error}") from error
