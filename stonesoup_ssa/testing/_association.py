"""The contracts of hypothesisers, initiators and trackers."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from stonesoup.types.hypothesis import SingleProbabilityHypothesis
from stonesoup.types.multihypothesis import MultipleHypothesis
from stonesoup.types.prediction import Prediction
from stonesoup.types.state import State
from stonesoup.types.track import Track
from stonesoup.types.update import Update

from .._kernel import Array
from ._compare import (
    Unsuited,
    attempt,
    in_order,
    moments,
    require,
    require_any_order,
    require_close,
    require_state,
    unchanged,
)
from ._examples import Case
from ._problems import TimedScan

EMPTY = "A scan may be empty. Return early when there are no detections."
_MISSED = "There is exactly one missed hypothesis, whose measurement is a MissedDetection."


def hypothesis_rows(hypotheses: Iterable[Any]) -> list[Array]:
    rows = []
    for each in hypotheses:
        score = float(getattr(each, "probability", getattr(each, "distance", 0)))
        measured = moments(each.measurement) if each else np.zeros(0)
        rows.append(np.concatenate([measured, moments(each.prediction), [score]]))
    return in_order(rows)


def run_hypothesiser(hypothesiser: Any, case: Case, reverse: bool = False) -> list[Array]:
    time, detections = case.scans(reverse)[0]
    found = [hypothesiser.hypothesise(Track([prior]), detections, time) for prior in case.priors()]
    return [row for hypotheses in found for row in hypothesis_rows(hypotheses)]


def hypothesiser_contract(case: Case) -> None:
    track, (time, detections) = Track(case.priors()[:1]), case.scans()[0]
    contract = "hypothesise(track, detections, timestamp) gives a MultipleHypothesis for one track."
    with attempt(contract, Unsuited), unchanged(track=track, detections=detections):
        found = case.fresh().hypothesise(track, detections, time)
    require(isinstance(found, MultipleHypothesis), f"hypothesise gave a {type(found).__name__}", contract)
    missed = [each for each in found if not each]
    require(len(missed) == 1, f"{len(missed)} hypotheses are missed detections", _MISSED)
    if isinstance(missed[0], SingleProbabilityHypothesis):
        require(not found[0], "the missed hypothesis is not first", "JPDA expects the missed one first.")
    used = [each.measurement for each in found if each]
    contract = "A target's own detection gets a hypothesis. Check the gate and its units."
    require(used, "no detection got a hypothesis", contract)
    contract = "Each hypothesis holds one of the very detections given, once. Do not copy or repeat them."
    require(set(used) <= detections and len(set(used)) == len(used), "the detections differ", contract)
    for each in found:
        require_state(
            each.prediction, Prediction, each.measurement.timestamp if each else time, "hypothesise"
        )

    with attempt(EMPTY):
        found = case.fresh().hypothesise(Track(case.priors()[:1]), set(), time)
        require([bool(each) for each in found] == [False], "an empty scan gave no single miss", _MISSED)
    require_any_order(run_hypothesiser, case)

    if hasattr(batch := case.fresh(), "hypothesise_all"):
        contract = "hypothesise_all gives the detected hypotheses of hypothesise. Share their code."
        tracks, single = [Track([prior]) for prior in case.priors()], case.fresh()
        with attempt(contract):
            owners, _, together, _ = batch.hypothesise_all(tracks, list(detections))
            for index, track in enumerate(tracks):
                own = [each for owner, each in zip(owners, together, strict=True) if owner == index]
                alone = filter(None, single.hypothesise(track, detections, time))
                require_close(hypothesis_rows(own), hypothesis_rows(alone), "the batch differs", contract)


def run_initiator(initiator: Any, case: Case, reverse: bool = False) -> list[Array]:
    started = [initiator.initiate(detections, time) for time, detections in case.scans(reverse)]
    return [row for tracks in started for row in in_order(moments(track.state) for track in tracks)]


def initiator_contract(case: Case) -> None:
    initiator, scans, count = case.fresh(), case.scans(), 0
    for time, detections in scans:
        contract = "initiate(detections, timestamp) gives a set of tracks, and is given no tracks."
        with attempt(contract, AssertionError if count else Unsuited), unchanged(scans=scans):
            tracks = initiator.initiate(detections, time)
        proper = isinstance(tracks, set) and all(isinstance(each, Track) and len(each) for each in tracks)
        require(proper, "initiate did not give a set of tracks with states", contract)
        count += len(tracks)
        for track in tracks:
            require(
                any(isinstance(state, Update) and state.hypothesis for state in track),
                "a new track has no Update with a detection",
                "A new track needs an Update with a truthy hypothesis, or UpdateTimeDeleter drops it at the "
                "first miss. Pass hypothesis=SingleHypothesis(None, detection).",
            )
            require_state(track.state, State, None, "initiate")
            stamp, newest = track.timestamp, max([time, *(each.timestamp for each in detections)])
            contract = "A new track is stamped no later than its scan. Pass the detection's timestamp."
            require(stamp is not None and stamp <= newest, f"the track's time is {stamp}", contract)
    if not count:
        raise Unsuited(f"no track started in {len(scans)} scans. Give scans that start one in an Example.")

    with attempt(EMPTY):
        require(case.fresh().initiate(set(), scans[0][0]) == set(), "an empty scan gave no empty set", EMPTY)
    require_any_order(run_initiator, case)


def feed(tracker: Any, scans: Iterable[TimedScan]) -> list[Array]:
    """The states of a tracker's tracks after each scan."""
    rows = []
    for time, detections in scans:
        rows += in_order(moments(track.state) for track in tracker.update_tracker(time, detections)[1])
    return rows


def run_tracker(tracker: Any, case: Case) -> list[Array]:
    return feed(tracker, case.scans())


def tracker_contract(case: Case) -> None:
    contract = "A tracker offers update_tracker(time, detections), giving (time, tracks). Use ScanTracker."
    tracker, scans, held = case.fresh(), case.scans(), False
    for time, detections in scans:
        with attempt(contract, Unsuited), unchanged(detections=list(detections)):
            when, tracks = tracker.update_tracker(time, detections)
        proper = when == time and all(isinstance(track, Track) for track in tracks)
        require(proper, "update_tracker gave something else", contract)
        held = held or bool(tracks)
    if not held:
        raise Unsuited(f"it held no track in {len(scans)} scans. Give scans that start one in an Example.")
    with attempt(EMPTY):
        case.fresh().update_tracker(scans[0][0], set())
