"""PX4's frames, on poses worked out by hand, and when an estimate may be sent."""

import math
from dataclasses import replace

import numpy as np
import pytest

from nls_ros.ros.hardware.frames import in_enu, px4_fields
from nls_ros.ros.hardware.gate import Gate
from nls_ros.swarm.estimate import Estimate, Status
from nls_ros.swarm.hardware import Autopilot

H = math.sqrt(0.5)
C15, S15 = math.cos(math.radians(15)), math.sin(math.radians(15))
LEVEL, LEFT = (0, 0, 0, 1), (0, 0, H, H)
NOSE_UP_30 = (0, -S15, 0, C15)  # About y, which points left, a positive turn lowers the nose.
RIGHT_WING_DOWN_30 = (S15, 0, 0, C15)


def estimate(orientation=LEVEL, **changes):
    vectors = map(np.array, ([1.0, 2, 3], [0.4, 0.5, 0.6], orientation, [0.1, 0.2, 0.3]))
    covariance = np.diag(np.arange(1, 10) / 100)
    return replace(Estimate(1_700_000_000_123_456_789, *vectors, covariance, 0.7), **changes)


@pytest.mark.parametrize(
    ("north_aligned", "orientation", "w_first"),
    [
        (False, LEVEL, (1, 0, 0, 0)),
        (False, LEFT, (H, 0, 0, -H)),  # A heading of -90°
        (False, NOSE_UP_30, (C15, 0, S15, 0)),  # A pitch of +30°
        (False, RIGHT_WING_DOWN_30, (C15, S15, 0, 0)),  # A roll of +30°
        (True, LEVEL, (H, 0, 0, H)),  # Facing east, a heading of +90°
        (True, LEFT, (1, 0, 0, 0)),  # Facing north
        (True, NOSE_UP_30, (H * C15, -H * S15, H * S15, H * C15)),  # East, then the pitch
    ],
)
def test_attitudes(north_aligned, orientation, w_first):
    q = px4_fields(estimate(orientation), north_aligned, True)["q"]
    assert q == pytest.approx(w_first, abs=1e-6)


@pytest.mark.parametrize(
    ("map_yaw", "frame", "position", "velocity", "variances"),
    [
        (None, 2, (1, -2, -3), (0.4, -0.5, -0.6), (1, 2, 3, 4, 5, 6)),
        (0.0, 1, (2, 1, -3), (0.5, 0.4, -0.6), (2, 1, 3, 5, 4, 6)),
        (math.pi / 2, 1, (1, -2, -3), (0.4, -0.5, -0.6), (1, 2, 3, 4, 5, 6)),  # x points north.
    ],
)
def test_positions_and_variances(map_yaw, frame, position, velocity, variances):
    aligned = map_yaw is not None
    fields = px4_fields(in_enu(estimate(LEFT), map_yaw or 0.0), aligned, True)
    assert (fields["pose_frame"], fields["velocity_frame"]) == (frame, frame)
    assert fields["timestamp"] == fields["timestamp_sample"] == 1_700_000_000_123_456
    assert [*fields["position"], *fields["velocity"]] == pytest.approx([*position, *velocity])
    both = np.r_[fields["position_variance"], fields["velocity_variance"]]
    assert 100 * both == pytest.approx(variances)
    # These two are in the body frame, whose forward is the map's y.
    assert fields["angular_velocity"] == pytest.approx([0.1, -0.2, -0.3])
    assert fields["orientation_variance"] == pytest.approx([0.08, 0.07, 0.09])


def test_an_unknown_attitude_is_nan():
    fields = px4_fields(estimate(), True, False)
    assert np.isnan([*fields["q"], *fields["orientation_variance"]]).all()
    assert fields["position"] == pytest.approx([2, 1, -3])


class Flight:
    def __init__(self, **settings):
        self.gate, self.time_ns = Gate(Autopilot(kind="px4", **settings)), 0

    def tick(self, state="ready", resets=0, step_ms=20, warning="", **changes):
        self.time_ns += step_ms * 10**6
        own = estimate(time_ns=self.time_ns, **changes)
        return self.gate.admits(own, Status(state, "", warning), resets)


def test_it_opens_on_ready_and_stays_open_through_degraded():
    flight = Flight()
    assert not flight.gate.admits(None, Status("starting"), 0)
    assert not flight.tick(warning="overconfident")
    states = ["degraded", "ready", "degraded", "lost", "degraded", "ready"]
    assert [flight.tick(state) for state in states] == [False, True, True, False, False, True]
    assert flight.gate.jumps == 1
    assert not flight.tick(step_ms=0)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"bound": 4.3}, "the bound is over 4.2 m"),
        ({"bound": math.nan}, "the bound is over 4.2 m"),
        ({"velocity": np.full(3, np.nan)}, "not finite"),
        ({"position": np.array([465_000.0, 5_249_000.0, 0.0])}, "100 km"),
    ],
)
def test_it_closes_on_what_cannot_be_flown(changes, reason):
    flight = Flight()
    assert flight.tick()
    assert not flight.tick(**changes)
    assert reason in flight.gate.withheld


def test_max_sigma_sets_the_widest_bound():
    flight = Flight(max_sigma=0.1)
    assert (flight.tick(bound=0.43), flight.tick(bound=0.41)) == (False, True)


@pytest.mark.parametrize(
    "changes", [{"state": "degraded"}, {"covariance": np.diag([0.01] * 8 + [1.0])}]
)
def test_after_a_reset_the_estimate_must_open_it_anew(changes):
    flight = Flight()
    assert (flight.tick(), flight.tick(**changes)) == (True, True)
    assert [flight.tick(resets=1, **changes) for _ in range(2)] == [False, False]
    assert (flight.tick(resets=1), flight.gate.jumps) == (True, 1)


def test_a_heading_is_needed_to_begin_unless_the_map_is_aligned_with_north():
    wide, flight, aligned = np.diag([0.01] * 8 + [1.0]), Flight(), Flight(north_aligned=True)
    assert not flight.tick(covariance=wide)
    assert "give initial.yaw" in flight.gate.withheld
    assert (flight.tick(), flight.tick(covariance=wide)) == (True, True)
    assert (aligned.tick(covariance=wide), aligned.gate.has_heading) == (True, False)


@pytest.mark.parametrize(
    ("changes", "jumps"),
    [
        ({"position": np.array([1.2, 2, 3])}, 0),
        ({"position": np.array([1.6, 2, 3])}, 1),
        ({"orientation": LEFT}, 1),
        ({"orientation": (0, 0, 0, -1)}, 0),
        ({"resets": 1}, 1),
        ({"step_ms": 500}, 1),
        ({"step_ms": -30_000}, 1),
    ],
)
def test_a_jump_is_counted_with_the_pose_that_has_it(changes, jumps):
    flight = Flight()
    assert (flight.tick(), flight.tick(**changes)) == (True, True)
    assert flight.gate.jumps == jumps
