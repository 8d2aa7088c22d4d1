"""Find the best children of each group of clusters, here or on the workers of a Dask cluster."""

from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

from stonesoup_ssa.tracking import portions, share

from ._clusters import Alternatives, Choices, Weighted, best_products, extend, pooled

_LEAST_GROUPS_SENT = 100  # Fewer are ranked in less time than it takes to send them.


class Group(NamedTuple):
    """Clusters that compete for some detections, and the catalogue's sources for those."""

    clusters: Sequence[Alternatives]
    detections: Sequence[int]
    listed: Sequence[Hashable]


def grow(groups: Sequence[Group], choices: Choices, count: int, max_excess: float) -> list[Alternatives]:
    """Each group's best ``count`` children."""
    if not (parts := portions(len(groups), _LEAST_GROUPS_SENT)):
        return _rank_clusters(groups, choices, count, max_excess)
    # Ranking only tells nodes apart, so numbers travel in their place.
    numbers: dict[Any, int] = {}

    def number(node: Any) -> int:
        return numbers.setdefault(node, len(numbers))

    calls = [(*_renamed(groups[part], choices, number), count, max_excess) for part in parts]
    nodes = list(numbers)
    return [_mapped(each, nodes.__getitem__) for ranked in share(_rank_clusters, calls) for each in ranked]


def _rank_clusters(
    groups: Sequence[Group], choices: Choices, count: int, max_excess: float
) -> list[Alternatives]:
    grown = []
    for clusters, detections, listed in groups:
        parents = best_products(clusters, count, max_excess)
        grown.append(pooled(extend(parents, detections, listed, choices, count, max_excess)))
    return grown


def _mapped(alternatives: Alternatives, rename: Callable[[Any], Any]) -> Alternatives:
    return [Weighted(each.log_weight, tuple(map(rename, each.nodes))) for each in alternatives]


def _renamed(
    groups: Sequence[Group], choices: Choices, rename: Callable[[Any], Any]
) -> tuple[list[Group], Choices]:
    """The groups and their own choices, with other names for all nodes."""
    nodes = {
        node for group in groups for cluster in group.clusters for each in cluster for node in each.nodes
    }
    sources: dict[Hashable, Hashable] = {node: rename(node) for node in nodes if node in choices.hits}
    sources |= {source: source for group in groups for source in group.listed}
    own = Choices(
        {
            name: {index: _mapped(ways, rename) for index, ways in choices.hits[source].items()}
            for source, name in sources.items()
        },
        {
            rename(node): _mapped([choices.misses[node]], rename)[0]
            for node in nodes
            if node in choices.misses
        },
        {index: _mapped(choices.unassigned[index], rename) for group in groups for index in group.detections},
    )
    return [each._replace(clusters=[_mapped(c, rename) for c in each.clusters]) for each in groups], own
