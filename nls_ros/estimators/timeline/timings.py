"""A timing as an event of one robot's filter, which has other robots only as their beliefs."""

import math
from collections.abc import Sequence

from nls_ros.estimators.timeline.timeline import Event
from nls_ros.motion.base import MotionModel
from nls_ros.radio.timings import Timing
from nls_ros.sensors.base import Innovation
from nls_ros.sensors.table import SensorSet
from nls_ros.sensors.timing.sensor import dropped_timing
from nls_ros.state.anchors import ANCHOR_PREFIX, admit_anchor
from nls_ros.state.body import Body
from nls_ros.state.stack import Stack
from nls_ros.swarm import drops
from nls_ros.swarm.samples import SECOND

# A listener meets the same error of a sender's belief in every packet, so each uses only a share.
_REUSES = 4.0
_NO_ROOM = drops.expected("overheard stamps are of an anchor that there is no room for")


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
