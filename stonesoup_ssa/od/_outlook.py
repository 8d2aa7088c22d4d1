"""All that is predicted of each object in a catalogue."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._kernel import Array
from ..models import KnownOrbit, OrbitTransitionModel, Site
from ._forecast import Sampled, batches, epochs_of, gaussians_at, sample_densely
from ._passes import Passes, find_passes


class Outlook(NamedTuple):
    """One object's prediction."""

    name: str
    steps: Sampled
    covars: Array  #: At the steps.
    samples: Sampled  #: Close enough to interpolate, if that was asked for, and otherwise the steps.
    passes: Passes | None  #: In order of time.
    reentry: float | None  #: The sample nearest to the epoch at which the object is down.


def outlooks(
    orbits: Sequence[KnownOrbit],
    start: float | None,
    span: float,
    step: float,
    model: OrbitTransitionModel,
    dense: bool,
    sites: Sequence[Site],
    min_elevation: float,
) -> Iterator[Outlook]:
    """Each orbit in turn, over ``span`` seconds from ``start`` or else from its own epoch."""
    offsets = step * np.arange(math.floor(span / step + 1e-9) + 1)
    for batch in batches(orbits, span, step):
        epochs = epochs_of(batch)
        starts = epochs if start is None else np.full(len(batch), start)
        seconds = starts[:, None] + offsets
        states, covars = gaussians_at(batch, seconds, model)
        steps = list(map(Sampled, seconds, states))
        samples, passes = steps.copy(), dict[int, Passes]()
        for rows, group in sample_densely(batch, starts, span, step, model) if dense or sites else ():
            if sites:
                found = find_passes([batch[row] for row in rows], group, span, sites, min_elevation, model)
                order = np.argsort(found.seconds[:, 0], kind="stable")
            for index, row in enumerate(rows.tolist()):
                samples[row] = Sampled(group.seconds[index], group.states[index])
                if sites:
                    own = order[found.orbit[order] == index]
                    passes[row] = Passes(*(column[own] for column in found))
        for row, orbit in enumerate(batch):
            down = samples[row].seconds[np.isnan(samples[row].states[:, 0])]
            reentry = float(down[np.abs(down - epochs[row]).argmin()]) if len(down) else None
            yield Outlook(orbit.name, steps[row], covars[row], samples[row], passes.get(row), reentry)
