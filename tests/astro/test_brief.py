import numpy as np

from stonesoup_ssa.astro import from_keplerian, propagate_precise
from stonesoup_ssa.astro._brief import BRIEF_S, propagate_briefly


def test_one_step_stays_within_centimetres_of_the_full_force_model():
    random = np.random.default_rng(0)
    shapes = np.repeat([[6.7e6, 0], [7.5e6, 0.1], [2.4e7, 0.72], [4.2e7, 0]], 25, axis=0)
    states = from_keplerian(np.c_[shapes, random.uniform(0, 3, (100, 4))])
    intervals = BRIEF_S * random.choice([-1, 1], 100)
    misses = propagate_briefly(states, intervals) - propagate_precise(
        states, 7e8, 7e8 + intervals, [0.02, 0.02, 0]
    )
    assert np.abs(misses[:, ::2]).max() < 0.1
    assert np.abs(misses[:, 1::2]).max() < 0.01
