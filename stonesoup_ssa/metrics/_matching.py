"""Decide which truth each whole track stands for."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from math import inf
from typing import Any

import numpy as np
from stonesoup.types.groundtruth import GroundTruthPath
from stonesoup.types.track import Track

from ._frames import Frame, frames, in_order, states_by_time
from ._pairing import best_pairs

#: Below 1, a distant false track cannot gain by pushing good tracks off their truths.
_POWER = 0.5


def match_tracks(
    tracks: Iterable[Track],
    truths: Iterable[GroundTruthPath],
    mapping: Sequence[int] = (0, 2, 4),
    gate: float = inf,
) -> dict[Track, GroundTruthPath]:
    """Match whole tracks to truths.

    A track whose id is a truth's id is matched to it, however far away it is. At each time the other tracks
    and truths are paired one to one, within the gate. A track is matched to the truth it is paired with most
    often, if it has a partner at half or more of the times that the two share. So the pieces of a broken
    track all match one truth, and a track that loses out to a better one matches none.

    Parameters
    ----------
    tracks, truths
        In any order. States are compared only where their timestamps are equal.
    mapping
        The indices of position in a state.
    gate
        Positions this far apart are not paired.
    """
    check_gate(gate)
    held, real = in_order(tracks), in_order(truths)
    matches = match_indices(held, real, frames(held, real, mapping).items(), gate)
    return {held[track]: real[truth] for track, truth in matches.items()}


def match_indices(
    tracks: Sequence[Any],
    truths: Sequence[Any],
    scenes: Iterable[tuple[datetime, tuple[Frame, Frame]]],
    gate: float,
) -> dict[int, int]:
    """:func:`match_tracks`, from index to index."""
    names = {truth.id: index for index, truth in enumerate(truths) if hasattr(truth, "id")}
    named = np.array([names.get(getattr(track, "id", None), -1) for track in tracks], dtype=int)
    partners: dict[int, dict[datetime, int]] = defaultdict(dict)
    for time, (held, real) in scenes:
        unnamed = named[held.owners] < 0
        if not unnamed.any():
            continue
        free = ~np.isin(real.owners, named[held.owners])
        rows, columns, _ = best_pairs(held.positions[unnamed], real.positions[free], gate, _POWER)
        for track, truth in zip(held.owners[unnamed][rows], real.owners[free][columns], strict=True):
            partners[int(track)][time] = int(truth)
    matches = {track: int(truth) for track, truth in enumerate(named) if truth >= 0}
    for track, paired in partners.items():
        truth = Counter(paired.values()).most_common(1)[0][0]
        shared = states_by_time(tracks[track]).keys() & states_by_time(truths[truth]).keys()
        if 2 * len(shared & paired.keys()) >= len(shared):
            matches[track] = truth
    return dict(sorted(matches.items()))


def check_gate(gate: float) -> None:
    if not gate > 0:
        raise ValueError(f"The gate must be a positive distance, such as 1000, not {gate!r}")
