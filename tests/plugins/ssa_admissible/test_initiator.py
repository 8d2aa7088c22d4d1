from datetime import timedelta

import numpy as np
import pytest
from stonesoup.types.detection import Detection
from stonesoup.types.state import State

from ssa_admissible import AdmissibleRegionInitiator
from stonesoup_ssa.astro import propagate_kepler
from stonesoup_ssa.models import KeplerTransitionModel


@pytest.mark.parametrize("confirmations", [0, 1])
def test_each_object_gets_one_track_of_its_own_sightings(sightings, confirmations):
    """The sightings are an hour apart: over minutes, two of them do not fix a high orbit."""
    detections, states, _, _ = sightings(6, eccentricity=0.02)
    model, random = detections[0].measurement_model, np.random.default_rng(3)
    initiator = AdmissibleRegionInitiator(
        KeplerTransitionModel(), measurement_model=model, confirmations=confirmations
    )
    owners = {}
    for step in range(2 + confirmations):
        time = detections[0].timestamp + timedelta(seconds=3600 * step)
        truths = propagate_kepler(states, 3600 * step)
        noise = random.multivariate_normal(np.zeros(4), model.noise_covar, len(truths))[..., None]
        scan = [
            Detection(model.function(State(x, time), n), time) for x, n in zip(truths, noise, strict=True)
        ]
        owners |= {each: index for index, each in enumerate(scan)}
        tracks = initiator.initiate(set(scan), time)
        assert len(tracks) == (len(truths) if step > confirmations else 0)
    for track in tracks:
        (owner,) = {owners[state.hypothesis.measurement] for state in track}
        assert len(track) == 2 + confirmations
        if confirmations:
            error = np.ravel(track.mean) - truths[owner]
            assert error @ np.linalg.solve(track.covar, error) < 30
