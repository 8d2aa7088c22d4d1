"""Filter many objects side by side, each through its own candidates as if it had no competitor."""

from typing import NamedTuple

import numpy as np

from ..._kernel import Array
from ...astro import equinoctial_jacobian, from_equinoctial, inverse_equinoctial_jacobian, to_equinoctial
from ...models import Catalogue, OrbitTransitionModel, array_model
from ...numerics import chi_squared_gate, groups, transform_covar
from ...od._burns import kicks
from ...tracking import element_difference, in_elements, is_orbit
from ...tracklets._table import TrackletTable
from ._measured import Measured
from ._update import Updates, update

_STEP = 1e-7  # Of the forward differences: a metre or so, in radians and as a share of the mean motion.
_NEAR = 25.0  # Real passes go wrong far more often than a Gaussian says, by up to this multiple of the gate.


class Settings(NamedTuple):
    """The properties of ``CatalogueAssociator`` that the filter needs."""

    gate_probability: float
    min_log_ratio: float
    min_margin: float
    delta_v_sigma: float
    manoeuvre_probability: float


class Orbits(NamedTuple):
    """Each object's Gaussian elements and their time, which are NaN until it has been seen.

    ``updated`` is the time of its last tracklet, and ``first_ratios`` the log ratio of its first.
    """

    elements: Array
    covars: Array
    seconds: Array
    updated: Array
    first_ratios: Array
    burnt: Array
    coefficients: Array

    @classmethod
    def unseen(cls, count: int) -> "Orbits":
        unknown = (np.full((count, *shape), np.nan) for shape in ((6,), (6, 6), (), (), ()))
        return cls(*unknown, np.zeros(count, dtype=bool), np.full((count, 3), np.nan))  # type: ignore[call-arg]


class Verdicts(NamedTuple):
    """What became of each pair of an object and a tracklet.

    A ``rival`` was nearly as likely as the one that the object took from the same frames. A ``suspect`` one
    was not taken, but casts doubt on the object's track unless another object takes it.
    """

    ratios: Array
    taken: Array
    rival: Array
    suspect: Array

    @classmethod
    def none(cls, count: int) -> "Verdicts":
        return cls(np.full(count, -np.inf), *np.zeros((3, count), dtype=bool))


class Followed(NamedTuple):
    """The orbits after their last candidates, the verdicts, and the Gaussian state at each pair taken."""

    orbits: Orbits
    verdicts: Verdicts
    states: Array
    covars: Array


def follow(
    orbits: Orbits,
    catalogue: Catalogue,
    entries: Array,
    tracklets: TrackletTable,
    pairs: Array,
    model: OrbitTransitionModel,
    settings: Settings,
    bold: bool,
) -> Followed:
    """Take each object through its (2, P) pairs in order of time. ``entries`` are -1 where it has none.

    Only if ``bold`` may an object have manoeuvred, or its element set be of the worst kind.
    """
    run = _Filter(Orbits(*map(np.array, orbits)), catalogue, entries, tracklets, model, settings, bold)
    verdicts, states, covars = (
        Verdicts.none(pairs.shape[1]),
        np.empty((pairs.shape[1], 6)),
        np.empty((pairs.shape[1], 6, 6)),
    )
    for members in groups(_rounds(tracklets, *pairs)):
        found, own = run.step(*pairs[:, members])
        for whole, part in zip(
            (*verdicts, states, covars), (*own, found.elements, found.covars), strict=True
        ):
            whole[members] = part
    elements = states[verdicts.taken]
    spreads = transform_covar(equinoctial_jacobian(elements), covars[verdicts.taken])
    return Followed(run.orbits, verdicts, from_equinoctial(elements), spreads)


def _rounds(tracklets: TrackletTable, objects: Array, indices: Array) -> Array:
    """Each pair's turn among its object's. Tracklets that overlap at one site share a turn."""
    table, first = tracklets.observations, tracklets.first_rows[indices]
    starts, ends = table.seconds[first], table.seconds[tracklets.last_rows[indices]]
    order = np.lexsort((starts, table.site[first], objects))
    fresh = np.r_[True, (np.diff(objects[order]) != 0) | (np.diff(table.site[first[order]]) != 0)]
    # The offsets keep one object's and site's times from reaching into the next.
    offsets = np.cumsum(fresh) * (ends.max() - starts.min() + 1) - starts.min()
    fresh[1:] |= (starts[order] + offsets)[1:] > np.maximum.accumulate(ends[order] + offsets)[:-1] + 1e-4
    owners, times = objects[order[fresh]], tracklets.seconds[indices[order[fresh]]]
    turns, rounds = np.empty(len(owners), dtype=int), np.empty(len(order), dtype=int)
    turns[np.lexsort((times, owners))] = np.arange(len(owners)) - np.searchsorted(owners, owners)
    rounds[order] = turns[np.cumsum(fresh) - 1]
    return rounds


class _Filter:
    def __init__(
        self,
        orbits: Orbits,
        catalogue: Catalogue,
        entries: Array,
        tracklets: TrackletTable,
        model: OrbitTransitionModel,
        settings: Settings,
        bold: bool,
    ) -> None:
        self.orbits, self.catalogue, self.entries, self.tracklets = orbits, catalogue, entries, tracklets
        self.model, self.settings, self.bold, self.measured = model, settings, bold, Measured.of(tracklets)
        self.gates = chi_squared_gate(settings.gate_probability, [3, 6])[(tracklets.counts > 1).astype(int)]
        mixture = sorted(map(tuple, catalogue.error_mixture))
        self.mixture = mixture if bold else mixture[:-1] or mixture

    def step(self, objects: Array, indices: Array) -> tuple[Updates, Verdicts]:
        """Let each object take the likeliest of its candidates in one round, if that is likely enough."""
        orbits, settings, count = self.orbits, self.settings, len(objects)
        seen, weak = np.isfinite(orbits.seconds[objects]), self.tracklets.unconfirmed[indices]
        found = Updates(np.full((count, 6), np.nan), np.zeros((count, 6, 6)), *np.full((2, count), -np.inf))
        kicked, suspect = np.zeros((2, count), dtype=bool)
        _put(found, ~seen, self._from_entries(objects[~seen], indices[~seen]))
        if len(at := np.flatnonzero(seen)):
            elements, covars = self._predict(objects[at], self.tracklets.seconds[indices[at]])
            _put(found, at, self._update(elements, covars, indices[at]))
            suspect[at] = found.squared[at] < _NEAR * self.gates[indices[at]]
            if self.bold and (missed := np.isinf(found.ratios[at]) & ~weak[at] & is_orbit(elements)).any():
                own = at[missed]
                _put(found, own, self._burnt(objects[own], elements[missed], covars[missed], indices[own]))
                kicked[own] = np.isfinite(found.ratios[own])
                listed = self._from_entries(objects[own], indices[own]).ratios
                suspect[own] |= listed > orbits.first_ratios[objects[own]] - settings.min_margin
                suspect[own] |= kicked[own] & orbits.burnt[objects[own]]
            # A candidate that is refused still carries its object on, so that no stretch is integrated twice.
            sound = is_orbit(elements)
            orbits.elements[objects[at[sound]]], orbits.covars[objects[at[sound]]] = (
                elements[sound],
                covars[sound],
            )
            orbits.seconds[objects[at[sound]]] = self.tracklets.seconds[indices[at[sound]]]

        ratios = np.where(
            is_orbit(found.elements), np.nan_to_num(found.ratios, nan=-np.inf, neginf=-np.inf), -np.inf
        )
        likely = ratios > np.where(
            weak & ~seen, max(settings.min_margin, settings.min_log_ratio), settings.min_log_ratio
        )
        best, taken = np.full(len(orbits.seconds), -np.inf), np.zeros(count, dtype=bool)
        order = np.lexsort((-ratios, ~likely, objects))
        taken[order[np.diff(objects[order], prepend=-1) != 0]] = True
        taken &= likely
        best[objects[taken]] = ratios[taken]
        rival = likely & ~taken & (ratios > best[objects] - settings.min_margin)
        # An unconfirmed point may be an object's first, but it does not start the filter.
        kept = taken & (seen | ~weak)
        own = objects[kept]
        orbits.first_ratios[objects[kept & ~seen]] = ratios[kept & ~seen]
        orbits.elements[own], orbits.covars[own] = found.elements[kept], found.covars[kept]
        orbits.seconds[own] = orbits.updated[own] = self.tracklets.seconds[indices[kept]]
        orbits.burnt[own] |= kicked[kept]
        return found, Verdicts(ratios, taken, rival, suspect & ~taken & ~weak)

    def _update(self, elements: Array, covars: Array, indices: Array) -> Updates:
        return update(elements, covars, self.measured, indices, self.gates[indices])

    def _from_entries(self, objects: Array, indices: Array) -> Updates:
        """Updates of catalogue entries under the likeliest part of their error, with the ratios of all."""
        count, entries = len(objects), self.entries[objects]
        means, covars = np.full((count, 6), np.nan), np.full((count, 6, 6), np.nan)
        if (own := entries >= 0).any():
            means[own], covars[own] = self.catalogue.gaussians(
                entries[own], self.tracklets.seconds[indices[own]]
            )
            own = np.isfinite(means[:, 0])
            means[own], covars[own] = in_elements(means[own], covars[own])
        trials = [self._update(means, scale**2 * covars, indices) for scale, _ in self.mixture]
        with np.errstate(divide="ignore"):
            ratios = np.array([each.ratios for each in trials]) + np.log(
                [[share] for _, share in self.mixture]
            )
        best = ratios.argmax(axis=0), np.arange(count)
        chosen = Updates(*(np.array(parts)[best] for parts in zip(*trials, strict=True)))
        return chosen._replace(ratios=np.logaddexp.reduce(ratios))

    def _predict(self, objects: Array, end: Array) -> tuple[Array, Array]:
        orbits = self.orbits
        if len(
            new := np.unique(
                objects[np.isnan(orbits.coefficients[objects, 2]) & (self.entries[objects] >= 0)]
            )
        ):
            orbits.coefficients[new] = self.catalogue.coefficients(self.entries[new])
        elements, start = orbits.elements[objects], orbits.seconds[objects]
        steps = _STEP * np.c_[elements[:, :1], np.ones((len(elements), 5))]
        points = elements[:, None] + np.pad(steps[..., None] * np.eye(6), ((0, 0), (1, 0), (0, 0)))
        model = array_model(self.model.with_coefficients(orbits.coefficients[objects]))
        states = model.propagate(from_equinoctial(points), start, end)
        moved = to_equinoctial(states)
        transitions = element_difference(moved[:, 1:], moved[:, :1]).mT / steps[:, None]
        covars, sound = transform_covar(transitions, orbits.covars[objects]), is_orbit(moved[:, 0])
        noise = model.noise_covars(states[sound, 0], (end - start)[sound])
        covars[sound] += transform_covar(inverse_equinoctial_jacobian(moved[sound, 0]), noise)
        return moved[:, 0], covars

    def _burnt(self, objects: Array, elements: Array, covars: Array, indices: Array) -> Updates:
        """The updates after a burn of any direction, at any time since each object was last seen."""
        gaps = np.maximum(self.tracklets.seconds[indices] - self.orbits.updated[objects], 1.0)
        spreads = (
            kicks(from_equinoctial(elements), gaps) * (self.settings.delta_v_sigma**2 / gaps)[:, None, None]
        )
        found = self._update(elements, covars + spreads, indices)
        return found._replace(ratios=found.ratios + np.log(self.settings.manoeuvre_probability))


def _put(whole: Updates, places: Array, part: Updates) -> None:
    for target, values in zip(whole, part, strict=True):
        target[places] = values
