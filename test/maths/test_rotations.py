import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from nls_ros.maths import rotations

vectors = st.tuples(*[st.floats(-3, 3)] * 3)


@given(vectors, vectors, vectors)
def test_quaternions_agree_with_scipy(first, second, vector):
    ours = rotations.compose(*map(rotations.from_rotation_vector, (first, second)))
    theirs = Rotation.from_rotvec(first) * Rotation.from_rotvec(second)
    np.testing.assert_allclose(rotations.to_matrix(ours), theirs.as_matrix(), atol=1e-12)
    np.testing.assert_allclose(rotations.rotate(ours, vector), theirs.apply(vector), atol=1e-12)


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(-3, 3))
def test_levelling_points_the_reading_up_at_the_given_heading(x, y, yaw):
    attitude = rotations.with_yaw(rotations.level((x, y, 9.0)), yaw)
    np.testing.assert_allclose(rotations.rotate(attitude, (x, y, 9.0))[:2], 0, atol=1e-12)
    np.testing.assert_allclose(rotations.yaw_of(attitude), yaw, atol=1e-12)
