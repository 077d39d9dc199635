"""gbp and spawn as the estimators of agents."""

from dataclasses import replace

import numpy as np
import pytest

from nls_ros.api import Agent, Channel, InitialPose, Range
from nls_ros.swarm.messages import BpBelief
from support import DEFAULTS, TICK_NS, make_swarm, score

FLAT = [[0, 0, 0], [20, 0, 0], [10, 20, 0]]
SOLID = [[0, 0, 0], [20, 0, 0], [10, 20, 0], [10, 7, 14]]
# No robot reaches enough anchors to place itself. The last reaches none.
PLACES = np.array([[7, 4, 2], [15, 9, 3], [5, 12, 5], [11, 6, 9], [11, 11, 1]], float)
REACHED = [[0, 1], [1, 2], [2, 0], [3, 0], []]


@pytest.fixture(autouse=True, params=["gbp", "spawn"])
def method(request, monkeypatch):
    monkeypatch.setitem(DEFAULTS, "estimator", request.param)
    return request.param


class Crowd:
    """Agents that stand still, but know only that they are somewhere among the anchors."""

    def __init__(self, free=2, motion="static", count=5, loss=0.0, **keys):
        initial = {"position": [10, 8, 4 * (free - 2)], "position_sigma": 10}
        robot = {"motion": motion, "initial": initial, "diffusion": 0.1, "typical_speed": 0.1}
        self.anchors = FLAT if free == 2 else SOLID
        keys = {"dimensions": free, "ranging": {"bias_sigma": 0}} | keys
        self.swarm = make_swarm(*[robot] * count, anchors=self.anchors, **keys)
        self.agents = [Agent(self.swarm, robot.name) for robot in self.swarm.robots]
        self.places, self.reached = PLACES[:count] * [1, 1, free - 2], list(REACHED)
        self.random, self.loss, self.now_ns, self.sent = np.random.default_rng(0), loss, 0, []

    def ranges(self, i):
        """Only one of two robots is given the range between them."""
        ends = {f"a{k}": self.anchors[k] for k in self.reached[i] if k < len(self.anchors)}
        ends |= {f"r{k}": self.places[k] for k in range(i)}
        distances = np.linalg.norm(np.reshape([*ends.values()], (-1, 3)) - self.places[i], axis=1)
        distances += self.random.normal(0, 0.1, len(ends))
        return [Range(self.now_ns, f"r{i}", *end) for end in zip(ends, distances, strict=True)]

    def run(self, ticks, ranging=True):
        for _ in range(ticks):
            self.now_ns += TICK_NS
            samples = [self.ranges(i) if ranging else [] for i in range(len(self.agents))]
            fresh = []
            while samples or fresh:
                mail, fresh = fresh, []
                for agent in self.agents:
                    heard = [message for message in mail if self.random.random() >= self.loss]
                    fresh += agent.step(self.now_ns, samples.pop(0) if samples else [], heard)
                self.sent += [message for message in fresh if isinstance(message, BpBelief)]
        return self

    def errors(self):
        return np.array([agent.estimate().position for agent in self.agents]) - self.places

    def variances(self):
        return np.array([agent.estimate().covariance.diagonal()[:3] for agent in self.agents])


@pytest.mark.parametrize(
    ("free", "motion", "schedule", "loss"),
    [
        (2, "static", "synchronous", 0.0),
        (3, "static", "asynchronous", 0.3),
        (2, "brownian", "synchronous", 0.3),
    ],
)
@pytest.mark.parametrize("learn", [False, True])
def test_robots_that_cannot_place_themselves_place_each_other(free, motion, schedule, loss, learn):
    crowd = Crowd(free, motion, loss=loss, bp={"schedule": schedule}, learn=learn)
    if free == 3:
        crowd.reached = [[0, 1, 3], [1, 2, 3], [2, 0, 1], [3, 0, 2], []]
    errors = np.linalg.norm(crowd.run(40).errors(), axis=1)
    assert errors.max() < 0.25
    if learn:  # The witnesses cannot follow a solution that rests on loops alone.
        assert (errors < [agent.estimate().bound for agent in crowd.agents]).all()
    else:
        assert {agent.status().state for agent in crowd.agents} == {"ready"}
    assert np.mean(crowd.errors()[:, :free] ** 2 / crowd.variances()[:, :free]) < 4


def test_ranges_count_once_however_long_static_robots_talk():
    crowd = Crowd(learn=False).run(3).run(17, ranging=False)
    before = crowd.variances()
    np.testing.assert_allclose(crowd.run(15, ranging=False).variances(), before, rtol=0.05)
    assert 0.1**2 / 3 / 6 < before[:, :2].min() < before[:, :2].max() < 0.1**2


def test_an_outlier_among_a_static_robots_ranges_is_forgotten():
    crowd = Crowd(count=1)
    crowd.reached[0] = [0, 1, 2]
    crowd.agents[0].step(0, [Range(0, "r0", "a0", 16.0)])
    assert np.abs(crowd.run(10).errors()).max() < 0.1


def test_an_initial_pose_makes_it_forget_the_ranges_of_the_old_place():
    crowd = Crowd(count=1)
    crowd.reached[0] = [0, 1, 2]
    crowd.run(10).places[0, 0] += 0.2
    crowd.agents[0].step(crowd.now_ns + 1, [InitialPose(crowd.now_ns + 1, (7, 4, 0), np.eye(3))])
    assert crowd.run(1).variances()[0, 0] > 0.1**2 / 3


@pytest.mark.parametrize("method", ["spawn"], indirect=True)
def test_spawn_holds_a_ring_and_then_a_mirror_until_a_range_settles_it(method):
    crowd = Crowd(count=1, learn=False)

    def peaks(reached):
        crowd.reached[0] = reached
        message = crowd.run(5).sent[-1]
        rows = np.reshape(message.peaks, (-1, 6))
        assert message.wire_bytes() < 360
        return rows[:, 0], rows[:, 1:3] + message.position[:2]

    _, ring = peaks([0])
    assert len(ring) == 8
    # The mean of an arc lies within its circle, by a tenth of the radius for a quarter of it.
    assert np.linalg.norm(ring, axis=1) / 65**0.5 == pytest.approx([0.96] * 8, abs=0.06)
    assert (np.ptp(ring, axis=0) > 12).all()
    weights, mirror = peaks([0, 1])
    np.testing.assert_allclose(np.abs(mirror), [[7, 4]] * len(mirror), atol=0.2)
    odds = np.exp((12**2 - 4**2) / 2 / 10**2)  # By the prior alone
    assert weights[mirror[:, 1] > 0].sum() == pytest.approx(odds / (1 + odds), abs=0.06)
    assert crowd.agents[0].status().state != "ready"
    np.testing.assert_allclose(peaks([0, 1, 2])[1], [[7, 4]], atol=0.2)
    assert crowd.agents[0].status().state == "ready"


@pytest.mark.parametrize("free", [2, 3])
def test_a_robot_that_fits_two_places_is_not_ready_and_its_covariance_covers_both(free):
    crowd = Crowd(free, count=1)
    crowd.reached[0] = list(range(free))
    agent = crowd.run(8).agents[0]
    assert agent.status().state != "ready"
    assert (crowd.errors() ** 2 < 9 * crowd.variances() + 1e-6).all()
    crowd.reached[0].append(free)
    assert np.abs(crowd.run(5).errors()).max() < 0.3
    assert agent.status().state == "ready"


def test_a_robot_whose_place_is_exact_stays_there():
    robot = {"motion": "static", "initial": {"position": [7, 4, 0], "position_sigma": 0}}
    agent = Agent(make_swarm(robot, anchors=FLAT, dimensions=2), "robot0")
    for tick in range(3):
        agent.step(tick * TICK_NS, [Range(tick * TICK_NS, "r0", "a0", 8.2)])
    assert agent.estimate().position == pytest.approx([7, 4, 0], abs=0.01)


@pytest.mark.parametrize(("schedule", "at_once"), [("synchronous", 0), ("asynchronous", 1)])
def test_only_a_synchronous_pass_waits_for_a_silent_neighbour(schedule, at_once):
    crowd = Crowd(count=3, bp={"schedule": schedule}).run(2)
    (first, _, last), now_ns = crowd.agents, 3 * TICK_NS
    crowd.now_ns = now_ns
    last.step(now_ns, crowd.ranges(2))
    assert len(last.step(now_ns + 1, [], first.step(now_ns))) == at_once
    assert len(last.step(now_ns + TICK_NS // 2)) == 1 - at_once


def test_a_range_to_a_robot_that_never_speaks_is_counted():
    agent = Crowd(count=2).agents[1]
    for tick in range(25):
        agent.step(tick * TICK_NS, [] if tick else [Range(0, "r1", "r0", 5.0)])
    assert agent.dropped == {"range to a robot that sent no belief": 1}


def heard_by_the_first(crowd, changes):
    """The second robot's next belief, changed. It has a range to the first."""
    crowd.now_ns += TICK_NS
    sent = crowd.agents[1].step(crowd.now_ns, crowd.ranges(1))
    message = next(message for message in sent if isinstance(message, BpBelief))
    changed = replace(message, **changes(message))
    answers = crowd.agents[0].step(crowd.now_ns, crowd.ranges(0), [changed])
    return [answer for answer in answers if isinstance(answer, BpBelief)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"swarm_digest": 1}, "another swarm file"),
        ({"peaks": ()}, "wrong size"),
        ({"peaks": (1, 0, 0, 1, 0)}, "wrong size"),
        ({"peaks": (1 / 33, 0, 0, 1, 0, 1) * 33}, "wrong size"),
        ({"radio_biases": ()}, "wrong size"),
        ({"echo_robots": (0, 1, 2)}, "wrong size"),
        ({"sigmas": ()}, "wrong size"),
        ({"position": (0, np.nan, 0)}, "not finite"),
        ({"peaks": (1, 0, 0, np.inf, 0, 1)}, "not finite"),
        ({"peaks": (0.5, 0, 0, 1, 0, 1)}, "weights"),
        ({"variances": (0, -1, 0)}, "negative variance"),
        ({"orientation": (0, 0, 0, 0)}, "unit quaternion"),
        ({"far_radios": (99,)}, "not of its robot's radio"),
        ({"near_radios": (0,)}, "not of its robot's radio"),
        ({"distances": (np.nan,)}, "invalid range"),
        ({"sigmas": (0.0,)}, "invalid range"),
        ({"range_times_ns": (2**62,)}, "invalid range"),
    ],
)
def test_a_bad_belief_is_dropped_and_counted(changes, cause):
    crowd = Crowd(count=2).run(2)
    heard_by_the_first(crowd, lambda message: changes)
    ((counted, count),) = crowd.agents[0].dropped.items()
    assert (cause in counted, count) == (True, 1)


@pytest.mark.parametrize("motion", ["static", "constant_velocity"])
def test_absurd_but_well_formed_beliefs_leave_the_estimate_finite(motion):
    crowd, random = Crowd(motion=motion, count=2), np.random.default_rng(1)
    crowd.reached = [[0, 1, 2]] * 2
    crowd.run(15)

    def wild(count):
        sizes = 10.0 ** random.uniform(-12, 12, count) * random.choice([-1, 0, 1], count)
        return tuple(sizes.tolist())

    def changes(message):
        options = {
            "position": wild(3),
            "peaks": (1.0, *wild(5)),
            "velocity": wild(3),
            "variances": tuple(map(abs, wild(3))),
            "radio_biases": wild(1),
            "echo_lengths": wild(len(message.echo_robots)),
        }
        return {key: value for key, value in options.items() if random.random() < 0.4}

    for _ in range(100):
        for answer in heard_by_the_first(crowd, changes):
            assert np.isfinite([*answer.position, *answer.peaks, *answer.echo_lengths]).all()
        assert np.linalg.eigvalsh(crowd.agents[0].estimate().covariance).min() > 0
    assert np.abs(crowd.errors()[0]).max() < 0.5


def test_in_flight_over_a_poor_link_it_is_near_spbp():
    settings = ("duration=8", "count=4", "outlier_share=0.05")
    ours, spbp = (
        score("formation", *settings, *other, channel=Channel(0.3, 0.05))
        for other in ([], ["estimator=spbp"])
    )
    assert ours["rmse"] < 1.2 * spbp["rmse"]
    assert ours["nees"] < 3
    assert 0 < ours["bytes_per_robot_s"] < 5000


@pytest.mark.parametrize("uwb", ["mode: exchanges, listen: true", "mode: broadcasts"])
def test_raw_stamps_give_a_position_and_network_time(uwb):
    settings = ("formation", "duration=6", "count=2", f"uwb={{{uwb}}}")
    ours, spbp = score(*settings), score(*settings, "estimator=spbp")
    assert ours["rmse"] < 1.2 * spbp["rmse"]
    assert ours["clock_rmse_ns"] < 2
