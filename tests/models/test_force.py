"""Further forces, against SciPy's integration of the same equations."""

from datetime import datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from stonesoup.base import Property
from stonesoup.types.state import State

from stonesoup_ssa.astro import DAY, MU_EARTH, POSITION, VELOCITY, from_keplerian, join_state, to_seconds
from stonesoup_ssa.models import Force, NumericalTransitionModel
from stonesoup_ssa.tracking._screen import Envelopes

EPOCH = datetime(2025, 1, 1)
START = to_seconds(EPOCH)
ORBITS = from_keplerian(
    [[7e6, 0.001, 0.9, 1, 2, 3], [26.6e6, 0.74, 1.1, 0, 4.7, 2], [42.2e6, 0, 0.01, 0, 0, 1]]
)


class Push(Force):
    """Along the velocity, with a part fixed in space that varies in time."""

    size: float = Property(default=1e-4)
    until: float = Property(default=np.inf)

    def acceleration(self, states, seconds):
        along = states[:, VELOCITY] / np.linalg.norm(states[:, VELOCITY], axis=1, keepdims=True)
        fixed = np.cos((seconds - START) / 5000)[:, None] * [0.0, 0.3, 0.4]
        return self.size * (along + fixed) * (seconds < self.until)[:, None]

    def switch_times(self):
        return [self.until]


class BoundedPush(Push):
    def max_acceleration(self, states):
        return 1.5 * abs(self.size)


def two_body(*forces):
    return NumericalTransitionModel(degree=0, sun=False, moon=False, tolerance=1e-13, extra_forces=forces)


def integrate(force, state, interval):
    def rates(time, state):
        gravity = -MU_EARTH * state[POSITION] / np.linalg.norm(state[POSITION]) ** 3
        return join_state(state[VELOCITY], gravity + force.acceleration(state[None], np.r_[START + time])[0])

    return solve_ivp(rates, (0, interval), state, "DOP853", rtol=1e-12, atol=1e-8).y[:, -1]


@pytest.mark.parametrize("force", [Push(), Push(1e-2, START + 100)], ids=["steady", "burn"])
def test_orbits_agree_with_scipy_forwards_and_backwards(force):
    intervals = np.repeat([DAY / 2, -DAY / 2 if force.size < 1e-3 else -500], 3)
    states, start = np.tile(ORBITS, (2, 1)), np.full(6, START)
    moved = two_body(force).propagate(states[:, None], start, start + intervals)[:, 0]
    expected = np.array([integrate(force, *each) for each in zip(states, intervals, strict=True)])
    unforced = two_body().propagate(states[:, None], start, start + intervals)[:, 0]
    assert np.linalg.norm((unforced - expected)[:, POSITION], axis=1).min() > 1e3
    assert np.abs(moved - expected)[:, POSITION].max() < 1
    assert np.abs(moved - expected)[:, VELOCITY].max() < 1e-3


def test_the_jacobian_feels_the_force():
    force, steps, state = Push(1e-2), np.array([10, 0.01] * 3), State(ORBITS[0], EPOCH)
    ends = [[integrate(force, ORBITS[0] + sign * step, 3000) for step in np.diag(steps)] for sign in (1, -1)]
    expected = np.subtract(*ends).T / 2
    found, unforced = (
        model.jacobian(state, time_interval=timedelta(seconds=3000)) * steps
        for model in (two_body(force), two_body())
    )
    assert np.abs(found - expected).max() < 0.01 * np.abs(unforced - expected).max()


def test_a_lost_state_harms_no_other():
    states, model = np.array([[ORBITS[0], np.full(6, np.nan)], np.full((2, 6), np.nan)]), two_body(Push())
    moved = model.propagate(states, np.full(2, START), np.full(2, START + 3000))
    assert np.isnan(moved).all(axis=2).tolist() == [[False, True], [True, True]]
    assert moved[0, 0] == pytest.approx(integrate(Push(), ORBITS[0], 3000), abs=0.1)


@pytest.mark.parametrize("force", [BoundedPush(5e-5), BoundedPush(-5e-5), BoundedPush(3e-3), Push()])
@pytest.mark.parametrize("days", [0.3, 3, -3])
def test_the_screen_holds_a_pushed_orbit(force, days):
    model, start = NumericalTransitionModel(noise_density=0, extra_forces=[force]), np.full(3, START)
    envelopes = Envelopes.around(ORBITS, np.zeros((3, 6, 6)), start, model)
    rough, radii = envelopes.at(slice(None), START + days * DAY, model)
    if np.isfinite(radii).any():
        moved = model.propagate(ORBITS[:, None], start, start + days * DAY)[:, 0]
        assert (np.linalg.norm((moved - rough)[:, POSITION], axis=1) < radii).all()
    assert np.isfinite(radii).tolist() == [abs(force.size) < 1e-4] * 3


def test_mistakes_are_named():
    class Flat(Force):
        def acceleration(self, states, seconds):
            return np.zeros(len(states))

    with pytest.raises(TypeError, match="instances of Force"):
        two_body(Push)
    with pytest.raises(ValueError, match=r"Flat.acceleration must give the shape \(1, 3\)"):
        two_body(Flat()).function(State(ORBITS[0], EPOCH), time_interval=timedelta(seconds=60))
