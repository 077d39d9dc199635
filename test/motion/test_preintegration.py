"""A neighbour that has only running totals follows a robot as its raw readings would."""

import numpy as np
import pytest

from nls_ros.api import load_scenario, simulate
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.motion.preintegration import first_total
from nls_ros.state.body import Body
from nls_ros.state.layout import ORIENTATION
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Roster
from support import TICK_NS


@pytest.mark.parametrize("motion", ["imu", "odometry"])
@pytest.mark.parametrize(("stride", "metres", "share"), [(1, 2e-3, 2e-3), (10, 5e-3, 0.03)])
def test_totals_give_the_state_and_covariance_of_the_readings(motion, stride, metres, share):
    log = simulate(load_scenario("lone", [f"swarm.motion={motion}", "rest=0", "duration=5"]))
    model = motion_model(Roster(log.swarm), log.swarm.robots[0])
    width = len(model.input_limits)
    raw, derived, total = Inputs(width), Inputs(width, stepwise=True), first_total()
    raw.add(*log.sensors["robot"][motion])
    assert model.accumulate(total, raw, 0, 10 * TICK_NS)  # So that it starts from nothing special
    for step in range(10, 40, stride):
        before, ends_ns = total.copy(), TICK_NS * np.arange(step + 1, step + stride + 1)
        assert model.accumulate(total, raw, step * TICK_NS, ends_ns[-1])
        derived.add(ends_ns, model.readings_between(before, total, stride, 0.1))

    def after_three_seconds(inputs):
        row, stack = model.constants.row.copy(), Stack.empty()
        row[9:15] = [0.05, -0.03, 0.02, 0.002, 0.001, -0.003]  # Biases, which the totals ignore
        stack.add("robot", Body(10 * TICK_NS, row, 1e-4 * model.constants.covariance), model.states)
        model.predict(stack, 0, inputs, 40 * TICK_NS)
        return stack.rows[0], stack.covariance.diagonal()

    (row, variances), (exact, exact_variances) = map(after_three_seconds, (derived, raw))
    assert np.linalg.norm(exact[:3]) > 0.5
    np.testing.assert_allclose(row[:3], exact[:3], atol=metres)
    np.testing.assert_allclose(row[ORIENTATION:][:4], exact[ORIENTATION:][:4], atol=1e-4)
    np.testing.assert_allclose(variances, exact_variances, rtol=share)


def test_a_total_says_when_readings_were_missing():
    log = simulate(load_scenario("lone", ["duration=1"]))
    model, inputs = motion_model(Roster(log.swarm), log.swarm.robots[0]), Inputs(6)
    inputs.add(*log.sensors["robot"]["imu"])
    assert not model.accumulate(first_total(), inputs, 5 * TICK_NS, 15 * TICK_NS)
