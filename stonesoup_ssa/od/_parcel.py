"""Send arcs to another process with only the tracklets that they need, and take the results back."""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeVar

import numpy as np

from .._division import divided
from .._kernel import Array
from ..tracklets._table import TrackletTable
from ._arc import Arc
from ._segments import no_segments

_Result = TypeVar("_Result")


class Load(NamedTuple):
    """The arcs of one piece of work, and the indices of any further tracklets that it may use."""

    arcs: Sequence[Arc] = ()
    further: Array = np.zeros(0, dtype=int)


class _Arcs(list[Arc]):
    """Arcs that are pickled with each field's arrays end to end, since every array has a fixed cost."""

    def __reduce__(self) -> tuple[Any, ...]:
        fields, columns = [dict(vars(arc)) for arc in self], {}
        for name in list(fields[0]) if fields else ():
            values = [each.get(name) for each in fields]
            kinds = {
                (each.dtype, each.shape[1:]) if type(each) is np.ndarray and each.ndim else None
                for each in values
            }
            if len(kinds) == 1 and None not in kinds:
                arrays = [each.pop(name) for each in fields]
                columns[name] = np.concatenate(arrays), np.cumsum([0, *map(len, arrays)]).tolist()
        return _unpickled, (fields, columns)


def _unpickled(fields: list[dict[str, Any]], columns: dict[str, tuple[Array, list[int]]]) -> list[Arc]:
    arcs = [object.__new__(Arc) for _ in fields]
    for name, (whole, bounds) in columns.items():
        for own, (start, stop) in zip(fields, pairwise(bounds), strict=True):
            own[name] = whole[start:stop]
    for arc, own in zip(arcs, fields, strict=True):
        vars(arc).update(own)
    return arcs


def over_loads(
    function: Callable[..., Sequence[Arc]],
    table: TrackletTable,
    loads: Sequence[Load],
    arguments: Callable[[int], tuple[Any, ...]],
    here: bool = False,
) -> list[Arc]:
    """All the arcs that ``function(arcs, tracklets, *arguments(index))`` gives, for each load of a table."""
    chosen = [_chosen(table, load) for load in loads]

    def packed(index: int) -> tuple[Any, ...]:
        return function, *_packed(loads[index], *chosen[index]), arguments(index)

    results = divided(_with_arcs, range(len(loads)), packed, here)
    return [
        arc
        for own, (source, indices) in zip(results, chosen, strict=True)
        for arc in opened(own, source, indices)
    ]


def on_arcs(
    function: Callable[..., _Result], table: TrackletTable, arcs: Sequence[Arc], *arguments: Any
) -> _Result:
    """What ``function(arcs, *arguments)`` gives as one piece of work, which must hold no tracklet."""
    (result,) = divided(
        _on_arcs, [Load(arcs)], lambda load: (function, *_packed(load, *_chosen(table, load)), arguments)
    )
    return result


def _on_arcs(
    function: Callable[..., Any], table: TrackletTable, arcs: list[Arc], arguments: tuple[Any, ...]
) -> Any:
    return function(opened(arcs, table, np.arange(len(table))), *arguments)


def _packed(load: Load, table: TrackletTable, indices: Array) -> tuple[TrackletTable, list[Arc]]:
    arcs = [arc.altered(detections=indices.searchsorted(arc.detections)) for arc in _sealed(load.arcs, table)]
    return table.take(indices), _Arcs(arcs)


def _chosen(table: TrackletTable, load: Load) -> tuple[TrackletTable, Array]:
    """The table that holds a load's tracklets, and their rising indices. A stage may have made some."""
    detections = [each for arc in load.arcs for each in arc.detections]
    if ((indices := table.indices(detections)) >= 0).all():
        return table, np.union1d(indices, load.further)
    own = list(dict.fromkeys([*detections, *table.tracklets(load.further)]))
    return TrackletTable.of(own, table.observations), np.arange(len(own))


def _with_arcs(
    function: Callable[..., Sequence[Arc]], table: TrackletTable, arcs: list[Arc], arguments: tuple[Any, ...]
) -> list[Arc]:
    return _Arcs(_sealed(function(opened(arcs, table, np.arange(len(table))), table, *arguments), table))


def _sealed(arcs: Sequence[Arc], table: TrackletTable) -> Iterator[Arc]:
    """Arcs with indices in place of their tracklets, and without what only the next fit could use."""
    for arc in arcs:
        indices = table.indices(arc.detections)
        own = indices if indices.min(initial=0) >= 0 else arc.detections
        yield arc.altered(detections=own, segments=None, learnt=None)


def opened(arcs: Sequence[Arc], table: TrackletTable, indices: Array) -> list[Arc]:
    """Arcs with the tracklets that their places in ``indices`` stand for."""
    counted = [arc.detections for arc in arcs if isinstance(arc.detections, np.ndarray)]
    tracklets = iter(table.tracklets(indices[np.concatenate([np.zeros(0, int), *counted])]))
    none, whole = no_segments(max((len(arc.detections) for arc in arcs), default=0)), []
    for arc in arcs:
        changes: dict[str, Any] = {"segments": none[: len(arc.detections)]}
        if isinstance(arc.detections, np.ndarray):
            changes["detections"] = [next(tracklets) for _ in range(len(arc.detections))]
        whole.append(arc.altered(**changes))
    return whole
