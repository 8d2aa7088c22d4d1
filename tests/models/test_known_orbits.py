from datetime import datetime, timedelta

import numpy as np
import pytest
from stonesoup.types.state import GaussianState

from stonesoup_ssa.astro import DAY, from_keplerian, to_seconds
from stonesoup_ssa.models import Catalogue, KeplerTransitionModel, KnownOrbit

EPOCH = datetime(2024, 3, 1)
STATE = GaussianState(from_keplerian([7e6, 0.01, 1, 2, 3, 4]), np.diag([100, 0.1] * 3) ** 2, EPOCH)


class Counting(KeplerTransitionModel):
    days = 0.0

    def linearise(self, states, start, end):
        self.days += np.abs(end - start).sum() / DAY
        return super().linearise(states, start, end)


def catalogue():
    return Catalogue([], known_orbits=[KnownOrbit("a", STATE)], transition_model=Counting(noise_density=0))


def test_an_old_orbit_is_carried_as_in_one_step_whatever_was_asked_before():
    used = catalogue()
    for days in 20.3, 21.7, 3.2, -4.5, -9.0, 0.4:
        later = timedelta(days=days)
        (state,), (fresh,) = (each.priors(EPOCH + later).values() for each in (used, catalogue()))
        assert (state.mean == fresh.mean).all() and (state.covar == fresh.covar).all()
        jacobian = KeplerTransitionModel().jacobian(STATE, time_interval=later)
        assert state.mean == pytest.approx(
            KeplerTransitionModel().function(STATE, time_interval=later), abs=0.1
        )
        np.testing.assert_allclose(state.covar, jacobian @ STATE.covar @ jacobian.T, rtol=1e-5)


def test_an_old_orbit_is_not_integrated_from_its_epoch_for_every_scan():
    listed = catalogue()
    for hour in range(48):
        listed.gaussians([0], to_seconds(EPOCH + timedelta(days=30, hours=hour)))
    assert listed.transition_model.days < 32 + 48
