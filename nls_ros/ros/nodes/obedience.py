"""The simulator's radios under a scheduler: they take requests, and publish the ranges."""

from collections import Counter, defaultdict
from typing import Any

from nls_ros import msg
from nls_ros.offline.simulation.responder import Responder
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_time
from nls_ros.ros.inputs.inbox import Inbox
from nls_ros.ros.outputs.requests import read_request
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, by_text
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import nanoseconds

_MOST_AHEAD_NS = nanoseconds(20.0)


class Obedience:
    """Serves each slot's ranging requests when it ends, so that all of them contend."""

    def __init__(
        self, node: Any, roster: Roster, radios: Responder, outlets: dict[str, Any]
    ) -> None:
        self._roster, self._radios, self._outlets = roster, radios, outlets
        self._slot_ns = nanoseconds(roster.swarm.scheduler.slot)
        self.dropped: Counter[Drop] = Counter()
        self._inboxes = {
            name: Inbox(node, msg.RangingRequest, f"/{name}/{topics.REQUEST}", self.dropped)
            for name in roster.robots
        }
        self._waiting: defaultdict[int, dict[str, RangingRequest]] = defaultdict(dict)
        self._served_ns = -self._slot_ns  # The slots that begin by then are over.

    def publish(self, until_ns: int, start_ns: int) -> None:
        for name, inbox in self._inboxes.items():
            for message in inbox.take():
                self._take(name, read_request(message, start_ns, self._slot_ns))
        self._served_ns = until_ns - self._slot_ns
        for time_ns in sorted(t for t in self._waiting if t <= self._served_ns):
            for sample in self._radios.serve(list(self._waiting.pop(time_ns).values()), time_ns):
                message = msg.Range(
                    from_id=sample.from_id, to_id=sample.to_id, range=sample.distance
                )
                set_time(message.header.stamp, start_ns + sample.time_ns)
                self._outlets[str(self._roster.robot_of(sample.from_id))].publish(message)

    def account(self) -> str:
        counts = {**self._radios.counts(), **by_text(self.dropped)}
        return ", ".join(f"{name}: {count:g}" for name, count in counts.items())

    def _take(self, robot: str, request: RangingRequest) -> None:
        known = all(radio in self._roster.mounts for radio in request.to_ids)
        if self._roster.robot_of(request.from_id) != robot or not known:
            self.dropped[drops.invalid("requests that name a wrong radio")] += 1
        elif not max(self._served_ns, -1) < request.time_ns <= self._served_ns + _MOST_AHEAD_NS:
            self.dropped[drops.unusable("requests that missed their slots")] += 1
        else:
            self._waiting[request.time_ns][robot] = request
