"""Merge hypotheses that differ only in ways that no longer matter (section 5.4 of Mishra)."""

from collections import defaultdict

import numpy as np

from stonesoup_ssa.models import stack_gaussians
from stonesoup_ssa.numerics import cholesky, log_gaussian

from ._clusters import Alternatives, nodes_of, pooled
from ._tree import Node


def merge_alike(hypotheses: Alternatives, distance: float) -> Alternatives:
    """Replace hypotheses that hold alike tracks by the best of them, with the probability of all.

    Tracks are alike if they end in the same detection and their states are within a Mahalanobis
    distance. A lone sighting that another hypothesis puts on a track makes no difference.
    """
    nodes = nodes_of(hypotheses)
    ends = defaultdict(list)
    for node in nodes:
        if node.state is not None and node.recent and not node.ended:
            ends[node.recent[-1], node.state.timestamp].append(node)
    twin: dict[Node, Node] = {}
    for rest in ends.values():
        while len(rest) > 1:
            means, covars = stack_gaussians([node.state for node in rest])
            near = np.sqrt(log_gaussian(means - means[0], cholesky((covars + covars[0]) / 2))[0]) <= distance
            twin.update((node, rest[0]) for node, yes in zip(rest, near, strict=True) if yes)
            rest = [node for node, yes in zip(rest[1:], near[1:], strict=True) if not yes]
    if all(node is other for node, other in twin.items()):
        return hypotheses
    tracked = {detection for node in twin for detection in node.recent[:-1]}
    idle = {node for node in nodes if node.state is None and node.recent[0] in tracked}
    return pooled(hypotheses, lambda own: frozenset(twin.get(node, node) for node in own if node not in idle))
