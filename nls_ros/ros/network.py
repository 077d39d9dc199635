"""Carry messages between this robot and the ones that it follows."""

from collections import Counter
from collections.abc import Callable, Iterable, Set
from functools import cached_property, partial
from typing import Any

from nls_ros import msg
from nls_ros.estimators import estimator_of, find_estimator
from nls_ros.estimators.base import message_type
from nls_ros.offline.replay.channel import Channel, Receiver
from nls_ros.ros import topics
from nls_ros.ros.conversions import ROS_TYPES, from_ros, to_ros
from nls_ros.ros.inputs.inbox import Inbox
from nls_ros.swarm.drops import Drop
from nls_ros.swarm.messages import Advert, Beacon, ClockBelief, PeerMessage, SpbpQuery, StartMessage
from nls_ros.swarm.radio_samples import RadioSample, radios_in
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import Range, Sample
from nls_ros.swarm.stamps import Stamped


class PeerNetwork:
    def __init__(
        self, node: Any, roster: Roster, robot: str, channel: Channel, dropped: Counter[Drop]
    ) -> None:
        self._node = node
        self._roster = roster
        self._robot = robot
        self._dropped = dropped
        self._receiver = Receiver(channel, robot)
        self._estimator = roster.swarm.estimator
        self._belief_type = ROS_TYPES[message_type(find_estimator(self._estimator))]
        own_topic = topics.belief(robot, self._estimator)
        self._beliefs_out = node.create_publisher(self._belief_type, own_topic, topics.BEST_EFFORT)
        # The topics that the whole swarm shares
        shared: dict[type, str] = {Beacon: topics.BEACON, StartMessage: topics.START}
        if message_type(estimator_of(roster.swarm, central_allowed=False)) is SpbpQuery:
            shared[SpbpQuery] = topics.QUERY
        if roster.swarm.scheduler.activation != "none":
            shared[Advert] = topics.ADVERT
        self._shared_in = {
            k: Inbox(node, ROS_TYPES[k], topic, dropped) for k, topic in shared.items()
        }
        self._shared_out = {
            kind: node.create_publisher(ROS_TYPES[kind], topic, topics.BEST_EFFORT)
            for kind, topic in shared.items()
        }
        self._beliefs: dict[str, Inbox] = {}
        self._clock_beliefs: dict[str, Inbox] = {}
        self._early: list[PeerMessage] = []
        self.bytes_sent = 0

    def receive(self, now_ns: int, samples: Iterable[Sample]) -> list[PeerMessage]:
        """The messages that have arrived. `samples` tell whom this robot has ranged with."""
        receiver = self._receiver
        for sample in samples:
            if isinstance(sample, Range | Stamped | RadioSample):
                for radio in radios_in(sample):
                    if peer := self._roster.robot_of(radio):
                        receiver.ranged_with(peer, now_ns)
        for kind, inbox in self._shared_in.items():
            # What does not name this robot says nothing to it, and a large swarm sends much.
            for message in inbox.take(b"" if kind is Advert else self._robot.encode() + b"\0"):
                if kind is Advert or self._robot in (
                    message.peers if kind is Beacon else message.audience
                ):
                    origin = message.envelope.origin
                    if kind in (Beacon, SpbpQuery) and origin in self._roster.robots:
                        receiver.ranged_with(origin, now_ns)
                    receiver.offer(from_ros(message), now_ns)
        for inbox in (*self._beliefs.values(), *self._clock_beliefs.values()):
            for belief in inbox.take():
                receiver.offer(from_ros(belief), now_ns)
        # On simulated time all robots tick at once. Which is first must not matter, so what was
        # sent at this very instant waits for the next.
        arrived = self._early + receiver.arrived(now_ns)
        self._early = [own for own in arrived if own.envelope.time_ns == now_ns]
        arrived = [own for own in arrived if own.envelope.time_ns != now_ns]
        return sorted(arrived, key=lambda own: (own.envelope.origin, own.envelope.sequence))

    def send(self, messages: Iterable[PeerMessage]) -> None:
        for message in messages:
            self.bytes_sent += message.wire_bytes()
            if isinstance(message, ClockBelief):
                publisher = self._clock_beliefs_out
            else:
                publisher = self._shared_out.get(type(message), self._beliefs_out)
            publisher.publish(to_ros(message))

    def follow(self, robots: frozenset[str], keeps_time: bool) -> None:
        """Subscribe to the beliefs of these robots, and no others; to their clocks' if need be."""
        topic_of = partial(topics.belief, estimator=self._estimator)
        self._subscribe(self._beliefs, robots, self._belief_type, topic_of)
        timekeepers = robots if keeps_time else frozenset()
        self._subscribe(self._clock_beliefs, timekeepers, msg.ClockBelief, topics.clock_belief)

    @cached_property
    def _clock_beliefs_out(self) -> Any:
        """Made late, so that a swarm without stamps has no such endpoints to discover."""
        topic = topics.clock_belief(self._robot)
        return self._node.create_publisher(msg.ClockBelief, topic, topics.BEST_EFFORT)

    def _subscribe(
        self, inboxes: dict[str, Inbox], robots: Set[str], kind: Any, topic_of: Callable[[str], str]
    ) -> None:
        if robots == inboxes.keys():
            return
        for name in inboxes.keys() - robots:
            self._node.destroy_subscription(inboxes.pop(name).subscription)
        for name in robots - inboxes.keys():
            inboxes[name] = Inbox(self._node, kind, topic_of(name), self._dropped)
