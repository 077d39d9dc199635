import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nls_ros.estimators.local_filters.sigma_ranges import sigma_update
from nls_ros.estimators.stepped.transport import transport
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.update import fuse_ranges
from nls_ros.state.stack import Stack
from nls_ros.swarm.roster import Mount, Roster
from nls_ros.swarm.samples import SECOND
from support import MOTIONS, make_swarm, random_body


def powers(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


operations = st.tuples(
    st.sampled_from(["predict", "extended", "independent", "conservative", "fix"]),
    powers(-3, 0.5),  # A duration or a sigma
    powers(-2, 3),  # A measured value, mostly far off
)


@given(
    st.sampled_from(MOTIONS),
    st.sampled_from([2, 3]),
    st.integers(0, 99),
    st.lists(operations, max_size=30),
)
def test_the_covariance_stays_symmetric_and_positive_definite(motion, dimensions, seed, steps):
    random, mount = np.random.default_rng(seed), Mount("x", 0, (0.2, 0.1, 0.0))
    swarm = make_swarm(
        {"motion": motion, "radios": [{"id": "r", "offset": [0.2, 0.1, 0]}]}, dimensions=dimensions
    )
    model = motion_model(Roster(swarm), swarm.robots[0])
    inputs = Inputs(len(model.input_limits))
    inputs.add(
        np.arange(0, 10 * SECOND, SECOND // 50), random.normal(0, 2, (500, len(model.input_limits)))
    )
    stack, peer = Stack.empty(), random_body(random, [*range(9), 16])
    stack.add("robot", random_body(random, model.states), model.states)
    stack.add("anchor", random_body(random, [0, 1, 2, 16]), [0, 1, 2, 16])
    for kind, size, value in steps:
        own = (stack.rows, stack.index, stack.covariance)
        link = np.array(
            [*link_end(0, mount), *link_end(1 if kind == "extended" else -1, mount), value, size**2]
        )
        if kind == "predict":
            model.predict(stack, 0, inputs, stack.times_ns[0] + round(size * SECOND))
        elif kind == "extended":
            before = stack.rows[:, :6].copy()
            fuse_ranges(stack, np.array([[*link, -1]] * 7), swarm)
            transport(stack, np.array([[0, 1]]), stack.rows[:, :6] - before)
        elif kind == "fix":
            stack.update(stack.direct("robot", slice(2), np.full(2, value), size**2 * np.eye(2)))
        else:
            sigma_update(
                *own,
                peer.row[None],
                peer.covariance[None],
                link[None],
                kind == "conservative",
                False,
            )
        assert np.isfinite(stack.rows).all()
        assert (stack.covariance == stack.covariance.T).all()
        assert np.linalg.cholesky(stack.covariance).diagonal().min() > 0


def test_holding_within_a_prior_leaves_a_state_that_the_prior_does_not_cover():
    swarm = make_swarm({"motion": "static"})
    model, stack = motion_model(Roster(swarm), swarm.robots[0]), Stack.empty()
    stack.add("robot", model.constants, model.states)
    prior, state = stack.body("robot"), model.layout.on_demand[0]
    model.layout.activate(stack, 0, [state])
    stack.rows[0, state] = 250.0
    before = stack.body("robot")
    stack.hold_within("robot", prior)
    assert (stack.body("robot").row == before.row).all()
    assert (stack.body("robot").covariance == before.covariance).all()


def test_removing_a_body_leaves_the_others_and_their_correlation():
    random, stack = np.random.default_rng(0), Stack.empty()
    for name, states in (("a", [0, 1]), ("b", [0, 1, 2]), ("c", [0, 16])):
        stack.add(name, random_body(random, states), states)
    stack.covariance[0, 6] = stack.covariance[6, 0] = 1e-3
    before = stack.copy()
    stack.remove("b")
    np.testing.assert_array_equal(stack.body("c").covariance, before.body("c").covariance)
    np.testing.assert_array_equal(stack.body("c").row, before.body("c").row)
    assert stack.covariance[0, 3] == 1e-3
    assert list(before.bodies) == ["a", "b", "c"]


@given(st.lists(st.lists(st.integers(0, 30), max_size=8), max_size=6))
def test_inputs_end_up_sorted_and_unique_in_any_order_of_arrival(batches):
    inputs, repeats = Inputs(1), 0
    for batch in batches:
        repeats += inputs.add(np.array(batch, np.int64), np.array(batch, float).reshape(-1, 1))[1]
    times = [time for batch in batches for time in batch]
    assert inputs.times_ns.tolist() == inputs.values[:, 0].tolist() == sorted(set(times))
    assert repeats == len(times) - len(set(times))
