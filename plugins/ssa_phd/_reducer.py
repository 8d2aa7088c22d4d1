"""Merge, prune and cap an intensity, and choose which of its components are tracks."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from stonesoup.base import Property
from stonesoup.mixturereducer.base import MixtureReducer

from stonesoup_ssa.numerics import Array, cholesky, floats, kernel, symmetrise

from ._types import BIRTH, Intensity, Unpacked, numbered


@kernel
def _gather(means: Array, roots: Array, epochs: Array, threshold: float, heads: Array) -> None:
    """Give each component the first of its epoch that is near it by the covariances of both."""
    count, size = means.shape
    work = np.empty(size)
    for head in range(count):
        if heads[head] != head:
            continue
        for other in range(head + 1, count):
            if epochs[other] != epochs[head]:
                break
            if heads[other] != other:
                continue
            total = 0.0
            for side in range(2):
                k, total = other if side else head, 0.0
                for i in range(size):
                    rest = means[other, i] - means[head, i]
                    for j in range(i):
                        rest -= roots[k, i, j] * work[j]
                    work[i] = rest / max(roots[k, i, i], 1e-150)
                    total += work[i] * work[i]
                    if total > threshold:
                        break
                if total > threshold:
                    break
            if total <= threshold:
                heads[other] = head


class PHDReducer(MixtureReducer):
    """Merges by moment matching, prunes and caps, and then tags the components that are to be tracks.

    This is Sanaga's 4.81 to 4.84, with the covariance of 4.84 corrected. A merged weight may exceed 1, and
    pruned weight is lost. Two components merge only if each lies within the threshold by its own
    covariance, so that a wide one cannot absorb a sharp one. The default thresholds are chosen.

    The heaviest component of each object that is reported has the object's label as its tag. All others
    have the tag ``"birth"``, of which Stone Soup's tracker makes no track. Give that tracker
    ``extraction_threshold=0``, so that it takes what is chosen here.

    References
    ----------
    R. R. Sanaga, "Multi-Target Tracking with Uncertainty in the Probability of Detection", MS thesis, Purdue
    University, 2019. Chapter 4.
    """

    prune_threshold: float = Property(default=1e-5, doc="Lighter components are dropped, after merging.")
    merge_threshold: float = Property(default=4.0, doc="The squared Mahalanobis distance for merging.")
    max_number_components: int | None = Property(default=1000, doc="Only so many are kept, the heaviest.")
    confirm_existence: float = Property(default=0.5, doc="An object surer than this starts to be reported.")
    end_existence: float = Property(default=0.1, doc="It is reported until it is less sure than this.")
    weight_threshold: float | None = Property(
        default=None,
        doc="If given, existence is ignored. Each heavier component is reported, as many times as its "
        "rounded weight. Sanaga uses 0.5.",
    )

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        for name in "prune_threshold", "merge_threshold":
            if not getattr(self, name) >= 0:
                raise ValueError(f"{name} must be 0 or more, not {getattr(self, name)}")
        if self.max_number_components is not None and self.max_number_components < 1:
            raise ValueError(f"max_number_components must be 1 or more, not {self.max_number_components}")
        if not 0 <= self.end_existence <= self.confirm_existence < 1:
            raise ValueError(
                "Choose 0 <= end_existence <= confirm_existence < 1, "
                f"not {self.end_existence} and {self.confirm_existence}"
            )
        self._reported: set[str] = set()

    def reduce(self, components_list: Sequence[Any]) -> list[Any]:
        """The reduced components, heaviest first."""
        packed = Intensity.of(components_list)
        if not len((packed := packed.take(packed.weights > 0)).weights):
            self._reported = set()
            return []
        like = components_list.like if isinstance(components_list, Unpacked) else components_list[0]
        merged = self._merge(packed)
        order = np.argsort(-merged.weights, kind="stable")
        merged = merged.take(
            order[merged.weights[order] >= self.prune_threshold][: self.max_number_components]
        )
        if self.weight_threshold is not None:
            return self._by_weight(merged, like)
        return merged.states(like, self._by_existence(merged))

    def _merge(self, packed: Intensity) -> Intensity:
        epochs = numbered(packed.timestamps)[0]
        order = np.lexsort((-packed.weights, epochs))
        sound = np.isfinite(packed.means.sum(axis=1) + packed.covars.sum(axis=(1, 2)))
        order = order[sound[order]]
        packed, heads = packed.take(order), np.arange(len(order))
        _gather(
            floats(packed.means), cholesky(packed.covars), epochs[order], float(self.merge_threshold), heads
        )
        first, group, counts = np.unique(heads, return_inverse=True, return_counts=True)
        merged = packed.take(first)
        merged.weights = np.bincount(group, packed.weights)
        if len(members := np.flatnonzero(counts[group] > 1)):
            members = members[np.argsort(group[members], kind="stable")]
            part, into = packed.take(members), group[members]
            joined, starts = np.unique(into, return_index=True)
            shares = (part.weights / merged.weights[into])[:, None]
            merged.means[joined] += np.add.reduceat(shares * (part.means - merged.means[into]), starts)
            spread = part.means - merged.means[into]
            covars = shares[..., None] * (part.covars + spread[:, :, None] * spread[:, None])
            merged.covars[joined] = symmetrise(np.add.reduceat(covars, starts))
            merged.beliefs[joined] = np.add.reduceat(shares * part.beliefs, starts)
            # A miss may outweigh the detection that it merges with, which the track should still record.
            took = np.array([each is not None for each in part.hypotheses.tolist()])
            detected = np.flatnonzero(took & (part.labels == merged.labels[into]))
            targets, heaviest = np.unique(into[detected], return_index=True)
            merged.hypotheses[targets] = part.hypotheses[detected[heaviest]]
        return merged

    def _by_existence(self, merged: Intensity) -> Array:
        numbers, labels = numbered(merged.labels)
        first = np.unique(numbers, return_index=True)[1]
        least = [self.end_existence if each in self._reported else self.confirm_existence for each in labels]
        chosen = first[merged.existences[first] > least]
        tags = np.full(len(numbers), BIRTH, dtype=object)
        tags[chosen] = merged.labels[chosen]
        self._reported = set(tags[chosen])
        return tags

    def _by_weight(self, merged: Intensity, like: Any) -> list[Any]:
        heavy = merged.weights > self.weight_threshold
        copies = np.where(heavy, np.maximum(np.rint(merged.weights), 1), 1).astype(int)
        merged.weights = merged.weights / copies
        merged = merged.take(np.repeat(np.arange(len(copies)), copies))
        tags, seen = [BIRTH] * len(merged.weights), Counter[str]()
        for index in np.flatnonzero(np.repeat(heavy, copies)):
            seen[label := merged.labels[index]] += 1
            tags[index] = label if seen[label] == 1 else f"{label}/{seen[label]}"
        return merged.states(like, tags)
