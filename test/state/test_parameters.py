import math

import numpy as np
import pytest

from nls_ros.api import Agent, InputError
from nls_ros.state.layout import NAVIGATION, SLOTS
from nls_ros.state.parameters import Layout, Parameter
from nls_ros.state.stack import Stack
from support import make_swarm


def stack_of(layout, *names):
    stack = Stack.empty()
    for name in names:
        stack.add(name, layout.prior(), layout.states)
    return stack


def test_fixed_columns_come_first_and_those_on_demand_last():
    layout = Layout(
        [
            Parameter("later", sigma=(1.0,), on_demand=True),
            Parameter("pair", (1.0, 2.0), (0.1, 0.0)),
            Parameter("fixed", sigma=(0.2,), column=NAVIGATION + 1),
            Parameter("one", sigma=(0.3,)),
        ]
    )
    starts = [layout.columns(name).start - NAVIGATION for name in ("one", "fixed", "pair", "later")]
    assert starts == [0, 1, 2, 4]
    assert layout.states == [NAVIGATION + i for i in (0, 1, 2)]
    assert layout.prior().row[layout.columns("pair")].tolist() == [1.0, 2.0]


def test_too_many_parameters_are_refused_by_name():
    with pytest.raises(InputError, match=f"uav has no room for p{SLOTS} "):
        Layout([Parameter(f"p{i}") for i in range(SLOTS + 1)], "uav")


def test_a_robot_with_the_most_radios_has_room_for_every_sensor():
    robot = {"radios": [{"id": f"r{i}"} for i in range(8)], "height": {"bias_sigma": 0.1}}
    assert Agent(make_swarm(robot), "robot0").status().state == "starting"


def test_parameters_fade_to_their_priors_or_walk():
    fading = Parameter("fading", (1.0,), (0.5,), time_constant=2.0)
    layout = Layout([fading, Parameter("walking", sigma=(0.1,), walk=0.2)])
    stack = stack_of(layout, "body")
    stack.rows[0, layout.states], stack.covariance[:] = 3.0, [[0.01, 0.005], [0.005, 0.01]]
    layout.predict(stack, 0, 2.0)
    decay = math.exp(-1)
    np.testing.assert_allclose(stack.rows[0, layout.states], [1 + 2 * decay, 3])
    faded = 0.25 - 0.24 * decay**2
    np.testing.assert_allclose(stack.covariance, [[faded, 0.005 * decay], [0.005 * decay, 0.09]])


def test_a_parameter_on_demand_enters_beside_its_body_and_changes_no_other():
    layout = Layout([Parameter("a", sigma=(1.0,)), Parameter("b", (5.0,), (2.0,), on_demand=True)])
    stack = stack_of(layout, "first", "second")
    stack.covariance[:] = [[1.0, 0.5], [0.5, 3.0]]
    before = stack.copy()
    for _ in range(2):
        layout.activate(stack, 0, layout.on_demand)
    np.testing.assert_array_equal(stack.covariance, [[1, 0, 0.5], [0, 4, 0], [0.5, 0, 3]])
    assert stack.body("second").covariance.max() == 3.0
    assert before.states(0) == layout.states
