import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from nls_ros.estimators.spbp.beliefs import from_message, to_message
from nls_ros.state.layout import ACCEL_BIAS, RADIO_BIAS, STATES
from nls_ros.swarm.messages import Envelope
from support import random_body


@given(st.integers(0, 999), st.sets(st.integers(2, 8)), st.integers(1, 8))
def test_a_belief_survives_being_sent(seed, others, radios):
    states = (0, 1, *sorted(others), *range(RADIO_BIAS, RADIO_BIAS + radios))
    body = random_body(np.random.default_rng(seed), list(states))
    body.row[ACCEL_BIAS:RADIO_BIAS] = body.row[RADIO_BIAS + radios : STATES] = 0.0
    message = to_message(body, states, radios, Envelope("uav", 1, 2, 0), 0, 0)
    received = from_message(message, states, radios)
    np.testing.assert_array_equal(received.row, body.row)
    np.testing.assert_allclose(received.covariance, body.covariance, rtol=1e-14)
