"""Decide which object each detection belongs to, and how surely each object exists.

The PHD update leaves at most one object's worth of weight on each detection, so all that comes of one
detection takes one label. Nothing here changes a weight.
"""

from typing import NamedTuple

import numpy as np

from stonesoup_ssa.numerics import Array, assign

_TINY = 1e-12  # Keeps divisions finite.


class Objects(NamedTuple):
    """For each label: its predicted weight, existence and probability of detection."""

    weights: Array
    existences: Array
    probabilities: Array


def follow(known: Objects, shares: Array, unexplained: Array) -> tuple[Array, Array]:
    """Each detection's label, or -1, and each label's existence after the scan.

    ``shares`` (labels, detections) is the posterior weight that each label drew from each detection.
    Existence follows the Bernoulli filter, whose likelihood ratio is recovered from those weights.
    """
    label, detection = np.nonzero(shares)
    absent = np.maximum(1 - known.existences * known.probabilities, _TINY)
    ratios = shares[label, detection] / np.maximum(unexplained[detection], _TINY)
    odds = known.existences[label] * ratios / np.maximum(known.weights[label], 1e-300) / absent[label]
    likely = np.flatnonzero(odds > 1)
    chosen = (
        likely[assign(label[likely], detection[likely], -np.log(odds[likely]))] if len(likely) else likely
    )
    owners = np.full(shares.shape[1], -1)
    owners[detection[chosen]] = label[chosen]
    existences = np.minimum(known.existences * (1 - known.probabilities) / absent, 1)
    existences[label[chosen]] = (existences[label[chosen]] + odds[chosen]) / (1 + odds[chosen])
    return owners, existences
