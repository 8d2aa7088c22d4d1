import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from stonesoup.functions import jacobian
from stonesoup.types.angle import Bearing, Elevation
from stonesoup.types.state import State

from stonesoup_ssa.models import LineOfSight
from stonesoup_ssa.models._camera import euler_angles_of

angle = st.floats(-np.pi, np.pi)


@given(st.tuples(angle, angle, angle))
def test_pose_follows_scipy(angles):
    model = LineOfSight(np.eye(2), position=[5, -7, 2], euler_angles=angles)
    turn = Rotation.from_euler("ZYZ", angles)
    # One unit along x, two along y and two behind: past a quarter turn in azimuth.
    state = np.zeros(6)
    state[::2] = turn.apply([1, 2, -2]) + np.array([5, -7, 2])
    seen = model.function(State(state))
    assert [type(each) for each in seen.flat] == [Bearing, Elevation]
    np.testing.assert_allclose(seen.astype(float).ravel(), [0.75 * np.pi, np.arcsin(1 / 3)])
    np.testing.assert_allclose(model.directions(model.angles(state)), turn.apply([1, 2, -2]) / 3, atol=1e-12)
    np.testing.assert_allclose(
        model.jacobian(State(state)), jacobian(model.function, State(state)), atol=1e-5
    )
    again = Rotation.from_euler("ZYZ", euler_angles_of(model.rotation))
    np.testing.assert_allclose(again.as_matrix(), turn.as_matrix(), atol=1e-12)


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="2 by 2"):
        LineOfSight(np.eye(3))
    with pytest.raises(ValueError, match="mapping"):
        LineOfSight(np.eye(2), ndim_state=3)
    with pytest.raises(ValueError, match="ndim_state=6"):
        LineOfSight(np.eye(2)).function(State([1, 2, 3]))
