"""Every Jacobian, against central differences."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from nls_ros.maths.rotations import from_yaw
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.sensors.range.geometry import linearize_range, link_end
from nls_ros.state.attitude import orientation, set_orientation
from nls_ros.state.body import Body
from nls_ros.state.layout import MANOEUVRE, MOUNTING, NOISE, ORIENTATION, RANGE_DELAY, STATES
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Mount, Roster
from nls_ros.swarm.samples import SECOND
from support import MOTIONS, make_swarm, random_body

H = 1e-6


def nudged(row, state, step):
    row = row.copy()
    row[state] += step
    set_orientation(row, orientation(row))
    return row


def difference(after, before):
    delta = (after - before)[:STATES]
    turns = [Rotation.from_quat(row[ORIENTATION : ORIENTATION + 4]) for row in (after, before)]
    delta[6:9] = (turns[0] * turns[1].inv()).as_rotvec()
    return delta


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("motion", MOTIONS)
@pytest.mark.parametrize("silent", [False, True])
def test_motion(motion, dimensions, silent):
    random = np.random.default_rng(1)
    robot = {"motion": motion, "radios": [{"id": "r", "offset": [0.2, 0, 0]}]}
    swarm = make_swarm(robot | {"height": {"bias_sigma": 0.1}}, dimensions=dimensions)
    model = motion_model(Roster(swarm), swarm.robots[0])
    states, inputs = model.states, Inputs(len(model.input_limits))
    if model.batch and not silent:
        times_ns = np.arange(0, SECOND, SECOND // 200)
        readings = random.normal(1.0, 0.3, (len(times_ns), len(model.input_limits)))
        inputs.add(times_ns, readings * np.where(np.arange(readings.shape[1]) < 3, 4.0, 1.0))
    start = random_body(random, states).row
    start[MANOEUVRE:NOISE] = 5.0  # Otherwise the heading's Jacobian is held back on purpose.
    start[[state for state in (3, 4, 5) if state not in states]] = 0.0
    if motion != "imu":
        set_orientation(start, from_yaw(0.7))

    def predict(row):
        # The cross-covariance with a twin starts as the identity, and so ends as the Jacobian.
        stack = Stack.empty()
        for name in ("before", "robot", "after"):
            stack.add(name, Body(0, row, np.zeros((STATES, STATES))), states)
        own, size = stack.places("robot", states), len(states)
        stack.covariance[own, own - size] = stack.covariance[own, own + size] = 1.0
        model.predict(stack, 1, inputs, SECOND // 3)
        return stack.rows[1], stack.covariance[own, :size], stack.covariance[own, -size:]

    columns = [
        difference(predict(nudged(start, state, H))[0], predict(nudged(start, state, -H))[0])
        for state in states
    ]
    numeric = np.transpose(columns)[states] / (2 * H)
    for analytic in predict(start)[1:]:
        np.testing.assert_allclose(analytic, numeric, atol=2e-5)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("tilted", [False, True])
def test_range(seed, tilted):
    """Two Jacobians leave out a learnt mounting, and so are off by that angle times an arm."""
    random = np.random.default_rng(seed)
    rows = np.array([random_body(random, [0]).row for _ in range(2)])
    rows[:, MOUNTING : MOUNTING + 2] *= tilted
    ends = [link_end(i, Mount("x", 2 * i, tuple(random.normal(0, 0.3, 3))), -0.08) for i in (0, 1)]
    link = np.array([*ends[0], *ends[1], 0.0, 0.0])

    def predicted(body, state, step):
        moved = rows.copy()
        moved[body] = nudged(rows[body], state, step)
        return linearize_range(moved, link)[0]

    numeric = [
        [
            (predicted(body, state, H) - predicted(body, state, -H)) / (2 * H)
            for state in range(STATES)
        ]
        for body in (0, 1)
    ]
    errors = np.abs(linearize_range(rows, link)[2][:, 0] - numeric).max(axis=0)
    assert errors[:RANGE_DELAY].max() < 1e-7
    assert errors[RANGE_DELAY:].max() < (0.03 if tilted else 1e-7)
