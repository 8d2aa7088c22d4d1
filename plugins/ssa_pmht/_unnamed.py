"""What a batch shows of sensors that are known only by their detections' models, as Stone Soup's are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stonesoup_ssa.numerics import Array

from ._frames import AngleFrame, Clutter
from ._likelihood import GAIN, ORIGIN, P_D, RATE, SIGMA

# The paper takes clutter as known, so all of these are chosen.
# Density is measured in the circle that holds this many detections a scan, so that a target adds little.
_NEIGHBOURS = 3
# Anything tighter than this is a target. The second is for scans too sparse to fill that circle.
_LEAST_RADIUS_SIGMAS, _SPARSE_RADIUS_SIGMAS = 3.0, 15.0
_JITTER = 0.25  # Of the circle's radius: how far a simulated false alarm is from the one that it copies.
_PLATFORM_SIGMAS = 4.5  # A detection of another sensor falls outside this gate once in 25,000.


def identify_sensors(frames: Sequence[AngleFrame]) -> list[AngleFrame]:
    """A batch's frames, in order of time, with a sensor and a clutter density for each that had none."""
    if all(frame.named for frame in frames):
        return list(frames)
    unnamed = [index for index, frame in enumerate(frames) if not frame.named and len(frame.hits)]
    result = [_without_platforms(frame, frames) for frame in frames]
    for chain in _chains([frames[index] for index in unnamed]):
        indices = [unnamed[link] for link in chain]
        for index, frame in zip(indices, _with_clutter([result[index] for index in indices]), strict=True):
            result[index] = frame
    return result


def _without_platforms(frame: AngleFrame, frames: Sequence[AngleFrame]) -> AngleFrame:
    """Leave out the sightings of other sensors, since any point between two that see each other fits both."""
    keep = np.ones(len(frame.hits), dtype=bool)
    for other in frames if len(frame.hits) else ():
        if other.time == frame.time and (offset := other.pose[ORIGIN] - frame.pose[ORIGIN]).any():
            misses = np.linalg.norm(frame.lines - offset / np.linalg.norm(offset), axis=1)
            if misses.min() < _PLATFORM_SIGMAS * frame.view[SIGMA]:
                keep[misses.argmin()] = False
    return replace(frame, hits=frame.hits[keep], lines=frame.lines[keep], points=[])


def _chains(frames: Sequence[AngleFrame]) -> list[list[int]]:
    """Each sensor's frames. A frame is continued by a later one, the nearest in place, time and attitude."""
    if not frames:
        return []
    seconds = np.array([(frame.time - frames[0].time).total_seconds() for frame in frames])
    early, late = np.nonzero(seconds[:, None] < seconds)
    origins = np.array([frame.optics.origin for frame in frames])
    rotations = np.array([frame.optics.rotation.ravel() for frame in frames])
    moved, turned = (np.linalg.norm(each[late] - each[early], axis=1) for each in (origins, rotations))
    order = np.lexsort((turned, seconds[late] - seconds[early], moved))
    following: dict[int, int] = {}
    firsts = set(range(len(frames)))
    for a, b in zip(early[order].tolist(), late[order].tolist(), strict=True):
        if a not in following and b in firsts:
            following[a] = b
            firsts.remove(b)
    chains = [[first] for first in sorted(firsts)]
    for chain in chains:
        while chain[-1] in following:
            chain.append(following[chain[-1]])
    return chains


def _densities(lines: Array, scans: int, least: float) -> tuple[Array, Array]:
    """Detections in a steradian of one scan, about each of (M, 3) lines, and the radius that they fill."""
    tree = KDTree(lines)
    radii = np.maximum(tree.query(lines, [min(_NEIGHBOURS * scans, len(lines))])[0][:, 0], least)
    counts = tree.query_ball_point(lines, radii * (1 + 1e-9), return_length=True)
    return counts / (scans * np.pi * radii**2), radii  # A cap's area is that of the circle on its chord.


def _with_clutter(frames: Sequence[AngleFrame]) -> list[AngleFrame]:
    """One sensor's frames, with the density of clutter that they show together."""
    lines = np.concatenate([frame.lines for frame in frames])
    if not len(lines):
        return list(frames)
    sigmas = _LEAST_RADIUS_SIGMAS if len(lines) > _NEIGHBOURS * len(frames) else _SPARSE_RADIUS_SIGMAS
    least = min(sigmas * float(np.median([frame.view[SIGMA] for frame in frames])), 2.0)
    densities, radii = _densities(lines, len(frames), least)
    peaks = np.concatenate([frame.hits[:, GAIN] for frame in frames])
    variances = frames[0].view[P_D] / (2 * np.pi * peaks)
    clutter = Clutter(lines, np.maximum(_JITTER * radii, least), variances, peaks / densities)
    sensor, typical, result = object(), float(np.exp(np.log(densities).mean())), []
    parts = np.split(clutter.gains, np.cumsum([len(frame.hits) for frame in frames])[:-1])
    for frame, gains in zip(frames, parts, strict=True):
        hits, view = frame.hits.copy(), frame.view.copy()
        hits[:, GAIN], view[RATE] = gains, len(lines) / len(frames)
        result.append(replace(frame, sensor=sensor, view=view, density=typical, hits=hits, clutter=clutter))
    return result
