"""How a site's biases enter its residuals, and what is left of them once the orbits are eliminated."""

from collections.abc import Sequence
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from stonesoup.types.detection import Detection

from .._kernel import Array
from ..astro._threads import over_ranges
from ..io import Observations
from ..io._sites import BIAS_SIGMAS
from ..models import KeplerTransitionModel, Site
from ..numerics import cholesky
from ..numerics._smoother import smooth
from ..tracklets._residuals import Bundles, PassErrors, normal_matrices
from ..tracklets._tracklet import table_of
from ._linearisation import Linearisation
from ._residuals import point_residuals

BIASES, SWITCHES = tuple(BIAS_SIGMAS), ("aberration", "refraction")
#: Each site's unknowns, as offsets from its stated properties in their own units. A switch counts as 0 or 1.
UNKNOWNS = BIASES + SWITCHES
_STEPS = dict.fromkeys(BIASES, 1.0) | {"time_bias_s": 1e-3}


def altered(site: Site, **changes: Any) -> Site:
    return Site(**{name: getattr(site, name) for name in Site.properties} | changes)


def shifted(sites: Sequence[Site], offsets: Array) -> tuple[Site, ...]:
    """The sites with (S, U) offsets added to their unknowns."""
    result = []
    for site, own in zip(sites, offsets.tolist(), strict=True):
        values = {name: getattr(site, name) + step for name, step in zip(UNKNOWNS, own, strict=True)}
        values |= {name: bool(values[name]) for name in SWITCHES}
        result.append(altered(site, **values) if any(own) else site)
    return tuple(result)


def own_copies(groups: Sequence[Sequence[Detection]]) -> list[list[Detection]]:
    """Copies of tracklets, whose sites can then be changed without touching the originals."""
    return [list(map(copy, group)) for group in groups]


def set_sites(detections: Sequence[Any], sites: Sequence[Site]) -> None:
    """Make tracklets' points count as seen from these sites, which replace those of their table."""
    tables: dict[Observations, Observations] = {}
    for each in detections:
        if (table := table_of(each)) is not None:
            if table not in tables:
                tables[table] = replace(table, sites=tuple(sites))
            each.observations = tables[table]


def site_indices(detections: Sequence[Any]) -> Array:
    """Each tracklet's site in its table, or -1 for any other detection."""
    indices = [-1 if (table := table_of(each)) is None else table.site[each.rows[0]] for each in detections]
    return np.array(indices, dtype=int)


def bias_partials(
    detections: Sequence[Detection], states: Array, seconds: Array, sites: Sequence[Site]
) -> Array:
    """The derivatives (points, values, U) of what is computed, in sigmas, by the site's own unknowns."""
    (copies,), dynamics = own_copies([detections]), KeplerTransitionModel()

    def white(changed: Sequence[Site]) -> Array:
        set_sites(copies, changed)
        return point_residuals(copies, states, seconds, dynamics)[1].white

    base, columns = white(sites), []
    for column, name in enumerate(UNKNOWNS):
        steps = np.zeros((len(sites), len(UNKNOWNS)))
        steps[:, column] = [_STEPS.get(name, 1 - 2 * getattr(site, name)) for site in sites]
        counts = [len(each.rows) if table_of(each) is not None else 1 for each in copies]
        sizes = np.repeat(steps[site_indices(copies), column], counts)
        columns.append((base - white(shifted(sites, steps))) / sizes[:, None])
    partials = np.nan_to_num(np.stack(columns, axis=-1))
    return np.where(np.abs(partials) > 1e-9, partials, 0.0)


def measured_unknowns(points: Bundles, partials: Array, owners: Array, count: int) -> Array:
    """Which of the (S, U) unknowns of ``count`` sites touch any point."""
    touched = np.zeros((count + 1, len(UNKNOWNS)), dtype=bool)
    np.logical_or.at(touched, owners[points.owner], partials.any(axis=1))
    return touched[:count]


class Elimination:
    """The response of a fit's chains to the chosen (S, U) unknowns of the sites.

    The smoother is linear in the measured values. So smoothing an unknown's partials, as if they were
    residuals, gives the ``responses`` (nodes, n, chosen) of the states to a unit of it that is not modelled.
    """

    def __init__(self, problem: Linearisation, partials: Array, owners: Array, chosen: Array) -> None:
        both = np.concatenate([problem.partials, partials], axis=2)
        self.problem, self.weights = problem, problem.weights(problem.levels)
        self.totals = normal_matrices(
            problem.points, problem.white, both, problem.point_weights, PassErrors()
        )[0]
        self.sites, self.columns = np.nonzero(chosen)
        self.own = owners[:, None] == self.sites
        roots, chains = cholesky(self.totals), problem.chains
        self.responses = np.zeros((*chains.offsets.shape, len(self.sites)))

        def respond(first: int, last: int) -> None:
            for index in range(first, last):
                rows = chains.measurements.copy()
                rows[..., -1] = roots[:, 6 + self.columns[index], :6] * self.own[:, index, None]
                alone = chains._replace(offsets=np.zeros_like(chains.offsets), measurements=rows)
                self.responses[..., index] = smooth(alone, self.weights)[0]

        if len(self.columns):
            over_ranges(respond, np.ones(len(self.columns)))

    def normal_equations(self) -> tuple[Array, Array]:
        """Each arc's information matrix and vector about the chosen unknowns, whatever its orbit is."""
        problem, at = self.problem, 6 + self.columns
        corrections = smooth(problem.chains, self.weights)[0]
        coupling = self.totals[:, at, :6] * self.own[..., None]
        vectors = self.totals[:, at, -1] * self.own - (coupling @ corrections[:, :6, None])[..., 0]
        matrices = []
        for first, count in zip(problem.nodes.starts, problem.nodes.counts, strict=True):
            arc = slice(first, first + count)
            direct = self.totals[arc][:, at][:, :, at] * self.own[arc, :, None] * self.own[arc, None]
            matrices.append((direct - coupling[arc] @ self.responses[arc, :6]).sum(axis=0))
        return np.array(matrices), problem.nodes.sum(vectors)
