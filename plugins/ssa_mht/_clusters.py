"""Sets of global hypotheses: how they grow, shrink and fall apart. Nothing here knows of filters."""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from stonesoup_ssa.numerics import murty

from ._tree import Node


class Weighted(NamedTuple):
    """Nodes that hold together, and the log of their weight: a hypothesis, or one choice within one."""

    log_weight: float
    nodes: tuple[Node, ...]


#: Hypotheses or choices that exclude each other, best first.
Alternatives: TypeAlias = list[Weighted]


def ranked(alternatives: Iterable[Weighted]) -> Alternatives:
    return sorted(alternatives, key=lambda each: -each.log_weight)


def normalised(alternatives: Alternatives) -> Alternatives:
    if len(alternatives) == 1:
        return [Weighted(0.0, alternatives[0].nodes)]
    total = np.logaddexp.reduce([each.log_weight for each in alternatives])
    return [Weighted(each.log_weight - total, each.nodes) for each in alternatives]


def pooled(
    alternatives: Iterable[Weighted], key: Callable[[tuple[Node, ...]], Hashable] = frozenset
) -> Alternatives:
    """Those with the same key as one: the first of them, with the weight of all."""
    kept: dict[Hashable, Weighted] = {}
    for each in alternatives:
        first = kept.setdefault(name := key(each.nodes), each)
        if first is not each:
            kept[name] = Weighted(float(np.logaddexp(first.log_weight, each.log_weight)), first.nodes)
    return ranked(kept.values())


def best_products(factors: Sequence[Alternatives], count: int, max_excess: float = math.inf) -> Alternatives:
    """The best ways to take one from each of some independent factors."""
    sure = [factor[0] for factor in factors if len(factor) == 1]
    best = [
        Weighted(sum(each.log_weight for each in sure), tuple(node for each in sure for node in each.nodes))
    ]
    for factor in factors:
        if len(factor) > 1:
            floor = best[0].log_weight + factor[0].log_weight - max_excess
            # The pair of ranks (i, j) is beaten by all (i + 1)(j + 1) - 1 pairs above it.
            sums = [
                (left.log_weight + right.log_weight, left, right)
                for rank, left in enumerate(best, 1)
                for right in factor[: count // rank]
            ]
            top = heapq.nlargest(count, (each for each in sums if each[0] >= floor), key=lambda each: each[0])
            best = [Weighted(total, left.nodes + right.nodes) for total, left, right in top]
    return best


class Choices(NamedTuple):
    """What may happen at one scan.

    ``hits[source][detection]`` are the ways in which a source can take a detection. A source is a node,
    or any other key for a catalogue object. ``misses`` has the nodes that change when undetected, and
    ``unassigned[detection]`` the ways of belonging to no source.
    """

    hits: Mapping[Hashable, Mapping[int, Alternatives]]
    misses: Mapping[Node, Weighted]
    unassigned: Mapping[int, Alternatives]


def extend(
    parents: Alternatives,
    detections: Sequence[int],
    listed: Sequence[Hashable],
    choices: Choices,
    count: int,
    max_excess: float,
) -> Alternatives:
    """The best children of some hypotheses, by Mishra's 5.1. ``listed`` are the catalogue's sources."""
    rows = {detection: row for row, detection in enumerate(detections)}
    unassigned = [choices.unassigned[detection] for detection in detections]
    children: Alternatives = []
    for parent in parents:
        sources = [*(node for node in parent.nodes if node in choices.hits), *listed]
        missed = {node: choices.misses.get(node) or Weighted(0.0, (node,)) for node in parent.nodes}
        costs = np.full((len(rows), len(sources) + len(rows)), np.inf)
        for row, alternatives in enumerate(unassigned):
            costs[row, len(sources) + row] = -alternatives[0].log_weight
        for column, source in enumerate(sources):
            miss = missed[source].log_weight if source in missed else 0.0
            for detection, ways in choices.hits[source].items():
                costs[rows[detection], column] = miss - ways[0].log_weight
        base = parent.log_weight + sum(each.log_weight for each in missed.values())
        # Once there are children enough, only better ones than the worst are worth finding.
        floor = children[0].log_weight - max_excess if children else -math.inf
        if len(children) == count:
            floor = max(floor, children[-1].log_weight)
        ceiling = base - costs.min(axis=1, initial=np.inf).sum()
        if ceiling < floor:
            continue
        assignments, totals = murty(costs, count, min(max_excess, ceiling - floor))
        for columns, total in zip(assignments.tolist(), totals, strict=True):
            if base - total < floor:
                break
            taken = {sources[column] for column in columns if column < len(sources)}
            factors = [
                choices.hits[sources[column]][detection] if column < len(sources) else alternatives
                for detection, column, alternatives in zip(detections, columns, unassigned, strict=True)
            ]
            factors += [[miss] for node, miss in missed.items() if node not in taken]
            children += best_products([[Weighted(parent.log_weight, ())], *factors], count, max_excess)
        children = ranked(children)[:count]
    return [child for child in children if child.log_weight >= children[0].log_weight - max_excess]


def n_scan_prune(hypotheses: Alternatives, depth: int) -> Alternatives:
    """N-scan pruning: keep those that agree with the best on all but the last ``depth`` disputed scans."""
    steps = {node: list(node.open_steps()) for node in nodes_of(hypotheses)}
    scans = sorted({step.scan for each in steps.values() for step in each if step.detection is not None})
    if len(scans) <= depth:
        return hypotheses
    old = {node: [step for step in each if step.scan <= scans[-depth - 1]] for node, each in steps.items()}
    # A first sighting that was given up is the same as a false alarm.
    decisions = [
        {step for node in each.nodes for step in old[node] if step.state is not None} for each in hypotheses
    ]
    return [each for each, decided in zip(hypotheses, decisions, strict=True) if decided == decisions[0]]


def nodes_of(hypotheses: Alternatives) -> list[Node]:
    return list(dict.fromkeys(node for each in hypotheses for node in each.nodes))


def agreed_steps(hypotheses: Alternatives) -> list[Node]:
    """The open steps that every hypothesis descends from, oldest first."""
    uses = Counter(node for each in hypotheses for node in each.nodes)
    counts: Counter[Node] = Counter()
    for node, used in uses.items():
        for step in node.open_steps():
            counts[step] += used
    return sorted(
        (step for step, count in counts.items() if count == len(hypotheses)), key=lambda step: step.scan
    )


def connect(keys: Sequence[Iterable[Hashable]]) -> list[list[int]]:
    """Groups of the indices whose keys overlap, directly or through others."""
    leader = list(range(len(keys)))

    def find(index: int) -> int:
        while leader[index] != index:
            leader[index] = leader[leader[index]]
            index = leader[index]
        return index

    holders: dict[Hashable, int] = {}
    for index, own in enumerate(keys):
        for key in own:
            leader[find(index)] = find(holders.setdefault(key, index))
    found = defaultdict(list)
    for index in range(len(keys)):
        found[find(index)].append(index)
    return list(found.values())


def split(hypotheses: Alternatives) -> list[Alternatives]:
    """Independent clusters: nodes that share no target and dispute no detection go apart."""
    nodes = nodes_of(hypotheses)
    if len(hypotheses) == 1:
        return [[Weighted(0.0, (node,))] for node in nodes]
    keys = [
        [node.target, *(s.detection for s in node.open_steps() if s.detection is not None)] for node in nodes
    ]
    parts = [{nodes[index] for index in members} for members in connect(keys)]
    return [
        pooled(
            Weighted(each.log_weight, tuple(node for node in each.nodes if node in part))
            for each in hypotheses
        )
        for part in parts
    ]
