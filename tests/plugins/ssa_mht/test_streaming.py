import gc
from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_cut import CUTPredictor, CUTUpdater
from ssa_lambert import PassInitiation
from ssa_mht import MHTHypothesiser, MHTTracker
from stonesoup_ssa.astro import from_keplerian, propagate_kepler
from stonesoup_ssa.models import KeplerTransitionModel, OrbitStateMeasurement


@pytest.mark.parametrize("keep_history", [False, True])
def test_a_stream_holds_nothing_of_the_tracks_that_have_ended(keep_history):
    motion, model = KeplerTransitionModel(), OrbitStateMeasurement(noise_covar=np.diag([1e4, 1] * 3))
    tracker = MHTTracker(
        None,
        MHTHypothesiser(CUTPredictor(motion), CUTUpdater(), clutter_density=1e-25),
        initiation_methods=[PassInitiation(motion, max_gap=timedelta(minutes=3))],
        max_coast=timedelta(minutes=3),
        keep_history=keep_history,
    )
    states, names = [], set()
    for step in range(120):  # A new object every four scans.
        orbit = propagate_kepler(
            from_keplerian([7e6, 0.01, 1, step // 4 % (2 * np.pi), 0, 0]), 60.0 * (step % 4)
        )
        time = datetime(2024, 1, 1) + timedelta(minutes=step)
        names |= {track.id for track in tracker.update_tracker(time, {Detection(orbit, time, model)})[1]}
        if step in (39, 119):
            gc.collect()
            states.append(sum(State in type(each).__mro__ for each in gc.get_objects()))
    assert len(names) == 30
    assert (states[1] > states[0]) == keep_history
