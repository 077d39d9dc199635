import numpy as np
from scipy.spatial.transform import Rotation

from nls_ros.agent.output import relative_poses
from nls_ros.estimators.base import Neighbourhood
from nls_ros.motion.models import motion_model
from nls_ros.state.layout import ORIENTATION
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster
from support import make_swarm, random_body


def together(motion):
    random, stack = np.random.default_rng(0), Stack.empty()
    swarm = make_swarm({"motion": motion}, {"motion": "imu"})
    models = [motion_model(Roster(swarm), robot) for robot in swarm.robots]
    for model in models:
        stack.add(model.robot.name, random_body(random, model.states), model.states)
    root = random.normal(0, 0.02, stack.covariance.shape)
    stack.covariance[:] = root @ root.T
    return Neighbourhood(stack, models, [0.0, 0.0])


def test_the_pose_and_its_covariance_against_central_differences():
    neighbourhood = together("imu")
    stack = neighbourhood.stack

    def seen(error):
        kinematics = stack.rows[:, :9] + error[stack.index[:, :9]]
        turns = Rotation.from_rotvec(kinematics[:, 6:]) * Rotation.from_quat(
            stack.rows[:, ORIENTATION : ORIENTATION + 4]
        )
        apart = kinematics[1, :6] - kinematics[0, :6]
        return turns[0].inv().apply(apart[:3]), turns[0].inv() * turns[1], apart

    def slope(step):
        (p, q, d), (p0, q0, d0) = seen(step), seen(-step)
        return np.concatenate([p - p0, (q * q0.inv()).as_rotvec(), d - d0]) / 2e-6

    slopes = np.transpose([slope(step) for step in 1e-6 * np.eye(len(stack.covariance))])
    expected = slopes @ stack.covariance @ slopes.T
    (neighbour,) = relative_poses(neighbourhood)
    position, orientation, apart = seen(np.zeros(len(stack.covariance)))
    np.testing.assert_allclose(neighbour.position, position)
    assert (Rotation.from_quat(neighbour.orientation) * orientation.inv()).magnitude() < 1e-9
    np.testing.assert_allclose([*neighbour.offset, *neighbour.velocity], apart)
    np.testing.assert_allclose(neighbour.covariance, expected[:6, :6], atol=1e-6)
    np.testing.assert_allclose(neighbour.offset_covariance, expected[6:, 6:], atol=1e-6)


def test_a_robot_with_no_heading_knows_the_offset_but_not_the_bearing():
    (neighbour,) = relative_poses(together("constant_velocity"))
    assert np.trace(neighbour.offset_covariance[:3, :3]) < 0.1
    assert np.trace(neighbour.covariance[:3, :3]) > np.sum(neighbour.offset[:2] ** 2)
