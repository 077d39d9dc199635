"""A timing as an event of one robot's filter, which has other robots only as their beliefs."""

import math
from collections.abc import Sequence

from nls_ros.estimators.base import Innovation
from nls_ros.estimators.clocks.ties import Clocks
from nls_ros.estimators.spbp.beliefs import shared_states
from nls_ros.estimators.timeline.timeline import Event
from nls_ros.motion.base import MotionModel
from nls_ros.radio.timings import Comparison, Timing
from nls_ros.sensors.range.geometry import link_end
from nls_ros.state.anchors import ANCHOR_PREFIX, admit_anchor, make_room
from nls_ros.state.stack import Body, Stack
from nls_ros.swarm.samples import SECOND

# A listener meets the same error of a sender's belief in every packet, so each uses only a share.
_REUSES = 4.0
_NO_ROOM = "overheard stamps are of an anchor that there is no room for"


def timing_event(
    clocks: Clocks, timing: Timing, peers: dict[str, tuple[MotionModel, Body]]
) -> Event:
    """`peers` are the other robots on whose places the timing depends."""
    roster, time_ns = clocks.bodies.roster, timing.time_ns
    radios = () if isinstance(timing, Comparison) else timing.radios
    names = {radio: roster.robot_of(radio) or ANCHOR_PREFIX + radio for radio in radios}
    anchors = [roster.anchors[radio] for radio in radios if radio in roster.anchors]
    leads = {name: (time_ns - body.time_ns) / SECOND for name, (_, body) in peers.items()}
    strayed = sum(model.wander(abs(leads[name])) for name, (model, _) in peers.items())
    blurred = timing._replace(sigma=math.sqrt(timing.sigma**2 + strayed))

    def apply(stack: Stack) -> Sequence[Innovation]:
        for anchor in anchors:
            if make_room(stack, anchor, roster.swarm.agent.max_anchors, time_ns):
                admit_anchor(stack, roster.swarm, anchor, time_ns)
        if not all(names[anchor.id] in stack.bodies for anchor in anchors):
            return (Innovation(timing, 0.0, _NO_ROOM),)
        for name, (model, body) in peers.items():
            widened = Body(body.time_ns, body.row, _REUSES * body.covariance)
            stack.add(name, widened, list(shared_states(model)))
        ends = {
            radio: link_end(stack.bodies[name], roster.mounts[radio], leads.get(name, 0.0))
            for radio, name in names.items()
        }
        sigmas, cause = clocks.fusion.fuse(stack, blurred, ends)
        if peers:
            stack.remove(*peers)
        return (Innovation(timing, sigmas or 0.0, cause),) if cause or sigmas is not None else ()

    return Event(time_ns, apply)
