"""`nls/ranging_request`: what the scheduler asks of the radio's driver."""

from typing import Any

from nls_ros import msg
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time, stamp_ns
from nls_ros.swarm.config import Swarm
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.file import with_overrides
from nls_ros.swarm.samples import SECOND


def with_enough_lead(swarm: Swarm, rate: float) -> Swarm:
    """Give the scheduler a lead of two ticks or more, or a node would ask too late for slots."""
    least_s = min(2.0 / rate, 10.0)
    if swarm.scheduler.activation == "none" or swarm.scheduler.lead >= least_s:
        return swarm
    return with_overrides(swarm, [f"scheduler.lead={least_s:.6f}"])


class RequestPublisher:
    def __init__(self, node: Any) -> None:
        self._out = node.create_publisher(msg.RangingRequest, topics.REQUEST, topics.RELIABLE)

    def publish(self, request: RangingRequest | None) -> None:
        if request is not None:
            message = msg.RangingRequest(
                duration=request.duration_ns / SECOND,
                channel=request.channel,
                sense=request.sense,
                from_id=request.from_id,
                to_ids=list(request.to_ids),
                count=request.count,
            )
            set_time(message.header.stamp, request.time_ns)
            self._out.publish(message)


def read_request(message: Any, start_ns: int, slot_ns: int) -> RangingRequest:
    """Convert a request's message, with its time counted from `start_ns`."""
    time_ns = stamp_ns(message) - start_ns
    radios = (message.from_id, tuple(message.to_ids), message.count)
    return RangingRequest(time_ns, slot_ns, message.channel, message.sense, *radios)
