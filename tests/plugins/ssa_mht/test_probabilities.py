"""Hypothesis probabilities against a plain enumeration of equations 4.18 and 5.1."""

from collections import Counter
from datetime import timedelta
from itertools import product
from math import exp, pi, sqrt
from typing import NamedTuple

import numpy as np
import pytest
from scipy.stats import chi2

DETECTED, FALSE, NEW, GATE = 0.8, 0.02, 0.01, chi2.ppf(0.99999, 1)
MOTION, NOISE = np.array([[1.0, 1], [0, 1]]), 0.1 * np.array([[1 / 3, 1 / 2], [1 / 2, 1]])


class Object(NamedTuple):
    name: str | None
    marks: tuple = ()
    mean: np.ndarray | None = None
    covar: np.ndarray | None = None
    alive: bool = True


def normal(error, variance):
    return exp(-(error**2) / variance / 2) / sqrt(2 * pi * variance)


def fates(target, scan, places, second, survival):
    """(index of the detection taken, factor, the target afterwards) for all that may befall a target."""
    if not target.alive:
        return [(None, 1, target)]
    found = [(None, 1 - survival, target._replace(alive=False))] if survival < 1 else []
    if target.mean is not None:
        target = target._replace(mean=MOTION @ target.mean, covar=MOTION @ target.covar @ MOTION.T + NOISE)
    found.append((None, survival * (1 - DETECTED), target))
    for index, place in enumerate(places):
        if target.mean is None:
            gap = scan - target.marks[0][0]
            speed = (place - target.marks[0][1]) / gap
            feasible, density = abs(speed) <= 6, second or normal(speed * gap, 9 * gap**2)
            mean, covar = np.array([place, speed]), np.array([[1, 1 / gap], [1 / gap, 2 / gap**2]])
        else:
            error, variance = place - target.mean[0], target.covar[0, 0] + 1
            feasible, density = error**2 / variance <= GATE, normal(error, variance)
            gain = target.covar[0] / variance
            mean, covar = target.mean + gain * error, target.covar - np.outer(gain, gain) * variance
        if feasible:
            after = Object(target.name, (*target.marks, (scan, place)), mean, covar)
            found.append((index, survival * DETECTED * density, after))
    return found


def enumerate_all(priors, positions, births, second=None, survival=1):
    """After each scan, the probability of every (tracks, first sightings)."""
    worlds = [(1.0, [Object(name, (), np.array(mean), np.eye(2)) for name, mean in priors.items()])]
    for scan, places in enumerate(positions, 1):
        parents, worlds = worlds, []
        for weight, targets in parents:
            for choice in product(*(fates(each, scan, places, second, survival) for each in targets)):
                taken = [index for index, _, _ in choice if index is not None]
                if len(set(taken)) < len(taken):
                    continue
                left = [place for index, place in enumerate(places) if index not in taken]
                for labels in product([False, True], repeat=len(left)):
                    born = [Object(None, ((scan, p),)) for p, new in zip(left, labels, strict=True) if new]
                    factor = NEW ** len(born) * FALSE ** (len(left) - len(born))
                    for _, each, _ in choice:
                        factor *= each
                    worlds.append((weight * factor, [each for _, _, each in choice] + born * births))
        total, result = sum(weight for weight, _ in worlds), Counter()
        for weight, targets in worlds:
            tracks = frozenset((each.name, each.marks) for each in targets if each.mean is not None)
            result[tracks, frozenset(each.marks[0] for each in targets if each.mean is None)] += (
                weight / total
            )
        yield result


def summed(probabilities):
    """Over which of the detections on no track are first sightings."""
    result = Counter()
    for (tracks, _), probability in probabilities.items():
        result[tracks] += probability
    return result


def found(line, tracker):
    result = Counter()
    for tracks, waiting, probability in line.accounts(tracker):
        result[tracks, waiting] += probability
    return result


def assert_equal(ours, expected):
    assert ours.keys() == expected.keys()
    np.testing.assert_allclose([ours[key] for key in expected], list(expected.values()), rtol=1e-8)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    priors = {"a": [rng.uniform(0, 8), rng.normal()]}
    return priors, [rng.uniform(0, 16, count).tolist() for count in rng.permutation([2, 2, 1, 0])]


def test_known_targets_through_a_crossing(line):
    priors = {"a": [0, 9], "b": [40, -9], "c": [300, 0]}
    positions = [[9.3, 30.5], [18.4, 21.5, 300.2], [13.2, 27.6], [4.1]]
    tracker, sizes = line.tracker(priors, positions), []
    for expected, _ in zip(enumerate_all(priors, positions, False), tracker, strict=True):
        assert_equal(found(line, tracker), expected)
        sizes.append(len(tracker._clusters))
    assert sizes[:2] == [3, 2]


def test_a_cluster_splits_once_its_dispute_is_settled(line):
    positions = [[9.3, 30.5], [18.4, 21.5], [13.2, 27.6], [4.1, 36.2], [-5.1, 45.0]]
    tracker = line.tracker({"a": [0, 9], "b": [40, -9]}, positions, depth=2)
    sizes = [len(tracker._clusters) for _ in tracker]
    assert (sizes[0], sizes[1], sizes[-1]) == (2, 1, 2)
    assert sum(each.probability for each in tracker.hypotheses(10**6)) == pytest.approx(1)


@pytest.mark.parametrize("seed", range(4))
def test_the_papers_mode(line, seed):
    problem = random_problem(seed)
    tracker = line.tracker(*problem, True, second_sighting_density=0.3, explicit_first_sightings=True)
    for expected, _ in zip(enumerate_all(*problem, True, 0.3), tracker, strict=True):
        assert_equal(found(line, tracker), expected)
        assert len(tracker.hypotheses(10**6)) == len(expected)


@pytest.mark.parametrize("seed", range(4, 10))
def test_the_default_mode_is_the_sum_over_first_sightings(line, seed):
    problem = random_problem(seed)
    tracker = line.tracker(*problem, True)
    for expected, _ in zip(enumerate_all(*problem, True), tracker, strict=True):
        assert_equal(summed(found(line, tracker)), summed(expected))


@pytest.mark.parametrize("explicit", [False, True])
@pytest.mark.parametrize("seed", [10, 11])
def test_death_is_the_sum_over_when_each_target_died(line, seed, explicit):
    problem = random_problem(seed)
    tracker = line.tracker(
        *problem, True, mean_lifetime=timedelta(seconds=5), explicit_first_sightings=explicit
    )
    for expected, _ in zip(enumerate_all(*problem, True, survival=exp(-1 / 5)), tracker, strict=True):
        assert_equal(summed(found(line, tracker)), summed(expected))
