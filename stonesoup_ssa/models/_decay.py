"""The drag coefficient that an element set implies."""

from collections.abc import Sequence

import numpy as np

from .._kernel import Array
from ..astro import DAY, EARTH_RADIUS, MU_EARTH, POSITION, VELOCITY, propagate_sgp4
from ..astro._sgp4 import sgp4_epochs
from ._element_set import ElementSet
from ._precise import PreciseTransitionModel

_HIGHEST_M = 1e6  # Above this perigee, B* holds radiation pressure and errors of the fit more than drag.
_BELIEVED = 1e-3, 2.0  # In m^2/kg: from a solid metal sphere to a piece of foil.


def implied_drag(element_sets: Sequence[ElementSet], model: PreciseTransitionModel) -> Array:
    """The area-to-mass ratio with which the model decays each orbit as fast as SGP4 does at its epoch.

    B* itself is no such ratio, because SGP4's atmosphere never changes. NaN where the set says nothing.
    """
    drags, rates = np.full((2, len(element_sets)), np.nan)
    for row, record in enumerate(each.satrec for each in element_sets):
        if record.bstar > 0 and record.altp * EARTH_RADIUS < _HIGHEST_M:
            motions = [np.nan if record.sgp4_tsince(minutes)[0] else record.nm for minutes in (720.0, 0.0)]
            rates[row] = np.log(motions[0] / motions[1]) / (DAY / 2)
    if len(rows := np.flatnonzero(rates > 0)):
        records = [element_sets[row].satrec for row in rows.tolist()]
        start, periods = sgp4_epochs(records), np.array([120 * np.pi / each.no_kozai for each in records])
        quick = model.for_association().with_coefficients(np.zeros((1, 3)))
        ends, partials = quick.ephemeris(propagate_sgp4(records, start), start, (start + periods)[:, None])
        (positions, velocities), by_drag = (
            (ends[:, 0, part] for part in (POSITION, VELOCITY)),
            partials[:, 0, :, 6],
        )
        radii = np.linalg.norm(positions, axis=1)
        energies = np.vecdot(velocities, velocities) / 2 - MU_EARTH / radii
        losses = np.vecdot(velocities, by_drag[:, VELOCITY])
        losses += MU_EARTH * np.vecdot(positions, by_drag[:, POSITION]) / radii**3
        # The mean motion goes as the energy to the power of three halves.
        drags[rows] = rates[rows] * periods * energies / np.minimum(1.5 * losses, -1e-300)
    return np.where((drags > _BELIEVED[0]) & (drags < _BELIEVED[1]), drags, np.nan)
