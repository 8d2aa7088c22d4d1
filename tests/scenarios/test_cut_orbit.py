import numpy as np

import stonesoup_ssa
from ssa_scenarios import CUTOrbit


def test_every_filter_agrees_when_the_prior_is_narrow():
    result = stonesoup_ssa.run(CUTOrbit(1.0, 5.0, 0.005), runs=2, workers=1)
    errors = np.array([values["position_rmse"] for values in result.values.values()])
    assert len(errors) == 8
    np.testing.assert_allclose(errors, np.broadcast_to(errors[0], errors.shape), rtol=0.05)


def test_iteration_is_what_the_stock_unscented_filter_lacks():
    values = stonesoup_ssa.run("cut-orbit", trackers=["ukf", "ukf-iterated"], runs=5, workers=1).values
    plain, iterated = (np.median(each["position_rmse"]) for each in values.values())
    assert iterated < 0.7 * plain


def test_cut_stays_consistent_where_the_ekf_does_not():
    trackers = stonesoup_ssa.run("cut-orbit", trackers=["ekf", "cut4-iterated"], runs=12, workers=1).summary[
        "trackers"
    ]
    assert 3 < trackers["cut4-iterated"]["nees"]["mean"] < 10
    assert trackers["ekf"]["within_3_sigma"]["mean"] < 0.7
