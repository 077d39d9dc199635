"""Measurements as events of one robot's filter, which has other robots only as their beliefs."""

import math
from collections.abc import Sequence

import numpy as np

from nls_ros.estimators.local_filters.gaussian import LocalFilter
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.maths.arrays import Floats
from nls_ros.motion.base import MotionModel
from nls_ros.radio.timings import Timing
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.range.geometry import link_end
from nls_ros.sensors.range.sensor import range_innovation
from nls_ros.sensors.table import SensorSet
from nls_ros.sensors.timing.sensor import dropped_timing
from nls_ros.state.anchors import ANCHOR_PREFIX, admit_anchor, anchor_prior
from nls_ros.state.body import Body
from nls_ros.state.layout import ACCEL_BIAS, POSITION, STATES, WIDTH
from nls_ros.state.stack import Stack
from nls_ros.state.update import take_step
from nls_ros.swarm import drops
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range

NO_PEERS = (np.empty((0, WIDTH)), np.empty((0, STATES, STATES)))
# A listener meets the same error of a sender's belief in every packet, so each uses only a share.
_REUSES = 4.0
_NO_ROOM = drops.expected("overheard stamps are of an anchor that there is no room for")
_LEAST_SHARE, _MOST_SHARE = 1e-13, 1.0 - 1e-6  # Of the prior's variance, that evidence leaves


def anchor_event(roster: Roster, sample: Range, local: LocalFilter) -> Event:
    """The update by a range to an anchor. A pair of radios' errors have no state, so are noise."""
    anchor, limit = roster.anchors[sample.to_id], roster.swarm.agent.max_anchors
    exact = not anchor.position_sigma and not roster.swarm.bias_sigma(anchor)
    time_ns, near = sample.time_ns, link_end(0, roster.mounts[sample.from_id])
    variance = sample.sigma**2 + roster.swarm.ranging.pair_variance

    def apply(stack: Stack) -> Sequence[Innovation]:
        if not local.holds_anchors or exact:
            prior = anchor_prior(roster.swarm, anchor)
            body, peers = -1, (prior.row[None], prior.covariance[None])
        elif (admitted := admit_anchor(stack, roster.swarm, anchor, time_ns, limit)) is not None:
            body, peers = admitted, NO_PEERS
        else:
            return ()
        far = link_end(body, roster.mounts[anchor.id])
        links = np.array([(*near, *far, sample.distance, variance)])
        return (range_innovation(sample, local.update(stack, peers, links, False)[0].tolist()),)

    return Event(time_ns, apply)


def restore_priors(stack: Stack, roster: Roster, robot: str, prior: Body) -> None:
    """Intersection discounts all that a robot knows, even the priors of its constants.

    A bias that nothing observes would then grow without bound. No neighbour's belief replaces
    those priors, so as much of each is given back as keeps it from widening.
    """
    stack.hold_within(robot, prior, first_state=ACCEL_BIAS)
    for name in stack.named(ANCHOR_PREFIX):
        anchor = roster.anchors[name.removeprefix(ANCHOR_PREFIX)]
        stack.hold_within(name, anchor_prior(roster.swarm, anchor))


def timing_event(
    sensors: SensorSet, timing: Timing, peers: dict[str, tuple[MotionModel, Body]]
) -> Event:
    """The update by one timing. `peers` are the other robots on whose places it depends."""
    swarm, sensor, time_ns = sensors.roster.swarm, sensors.of(timing), timing.time_ns
    bodies = sensor.bodies(timing)
    anchors = [sensors.roster.anchors[r] for r in timing.radios if ANCHOR_PREFIX + r in bodies]
    strayed = sum(
        model.wander(abs(time_ns - body.time_ns) / SECOND) for model, body in peers.values()
    )
    blurred = timing._replace(sigma=math.sqrt(timing.sigma**2 + strayed))

    def apply(stack: Stack) -> Sequence[Innovation]:
        for anchor in anchors:
            admit_anchor(stack, swarm, anchor, time_ns, swarm.agent.max_anchors)
        if not all(name in stack.bodies or name in peers for name in bodies):
            return (dropped_timing(timing, _NO_ROOM),)
        for name, (model, body) in peers.items():
            widened = Body(body.time_ns, body.row, _REUSES * body.covariance)
            stack.add(name, widened, list(model.range_states))
        innovations = sensor.fuse(stack, [blurred])
        if peers:
            stack.remove(*peers)
        return innovations

    return Event(time_ns, apply)


def evidence_event(prior: Body, mean: Floats, covariance: Floats) -> Event:
    """The linear measurement that takes the prior's position to the moments that BP has found.

    Unlike the moments themselves, it stays right if a late sample changes the prior. The other
    states follow by their correlation. A belief that is wider than the prior is held to its width.
    """
    free = slice(POSITION, POSITION + len(mean))
    start = prior.row[free]
    whitening = np.linalg.inv(np.linalg.cholesky(prior.covariance[free, free]))
    shares, directions = np.linalg.eigh(whitening @ covariance @ whitening.T)
    shares = np.clip(shares, _LEAST_SHARE, _MOST_SHARE)
    design = directions.T @ whitening
    measured, noise = design @ (mean - start) / (1.0 - shares), np.diag(shares / (1.0 - shares))

    def apply(stack: Stack) -> Sequence[Innovation]:
        places = stack.index[0, free]
        cross = design @ stack.covariance[places]
        gain = np.linalg.solve(cross[:, places] @ design.T + noise, cross).T
        residual = measured - design @ (stack.rows[0, free] - start)
        change = gain @ cross
        stack.covariance -= (change + change.T) / 2.0
        take_step(stack.rows, stack.index, gain @ residual)
        return ()

    return Event(prior.time_ns, apply)
