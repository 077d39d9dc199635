"""Publish a log on its robots' sensor topics, at its own pace, and the ranges they ask for."""

import time
from collections import Counter, defaultdict
from typing import Any

from geometry_msgs.msg import PoseStamped

from nls_ros import msg
from nls_ros.logs.log import Log
from nls_ros.logs.mapping.drivers import INPUTS
from nls_ros.offline.simulation.responder import Responder
from nls_ros.ros import topics
from nls_ros.ros.conversions import set_pose, set_time
from nls_ros.ros.epoch import START_NS
from nls_ros.ros.inputs.inbox import Inbox
from nls_ros.ros.inputs.messages import MESSAGES
from nls_ros.ros.inputs.stamps import STAMP_TYPES, TOPICS, fill_stamps
from nls_ros.ros.nodes.pace import CONNECT_S, LINGER_S, Pace
from nls_ros.ros.outputs.requests import read_request
from nls_ros.swarm import drops
from nls_ros.swarm.drops import Drop, by_text
from nls_ros.swarm.estimate import RangingRequest
from nls_ros.swarm.radio_samples import KIND_OF
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, Range, nanoseconds
from nls_ros.swarm.schema import Section, number

_CLOCK_STEP_NS = SECOND // 100
_WALL_STEP_NS = SECOND // 200
_MOST_AHEAD_NS = nanoseconds(20.0)
_PATIENCE_S = 120.0  # For the localizers to come up, which may have to compile first


class PlaybackParameters(Section, frozen=True):
    set: tuple[str, ...] = ()
    speed: float = number(1.0, 0.01, 100)
    clock: bool = True  # Publish /clock. Otherwise samples are stamped with the wall clock.


def _fill_truth(message: Any, row: list[float]) -> None:
    message.header.frame_id = "map"
    set_pose(message.pose, row[:3], row[3:])


_KINDS: dict[str, tuple[Any, str, Any]] = {
    **{kind: (own, INPUTS[kind], fill) for kind, (own, fill) in MESSAGES.items()},
    "truth": (PoseStamped, topics.TRUTH, _fill_truth),
    **{topic: (kind, topic, fill_stamps) for topic, kind in STAMP_TYPES.items()},
}


class _Stream:
    """One topic of one robot."""

    def __init__(
        self, node: Any, robot: str, kind: str, times_ns: list[int], rows: list[Any]
    ) -> None:
        message_type, topic, self._fill = _KINDS[kind]
        # Reliable, so that any subscriber matches; a best-effort one is never waited for.
        self.publisher = node.create_publisher(message_type, f"/{robot}/{topic}", topics.RELIABLE)
        self._message = message_type()
        self._times_ns, self._rows, self._sent = times_ns, rows, 0

    def publish(self, until_ns: int, start_ns: int) -> None:
        heard = None
        while self._sent < len(self._rows) and self._times_ns[self._sent] <= until_ns:
            heard = self.publisher.get_subscription_count() > 0 if heard is None else heard
            if heard:
                set_time(self._message.header.stamp, max(start_ns + self._times_ns[self._sent], 0))
                self._fill(self._message, self._rows[self._sent])
                self.publisher.publish(self._message)
            self._sent += 1


def _range_stream(node: Any, robot: str, ranges: list[Range]) -> _Stream:
    rows = [(r.from_id, r.to_id, r.distance, r.sigma) for r in ranges]
    return _Stream(node, robot, "range", [r.time_ns for r in ranges], rows)


def _stamp_streams(node: Any, log: Log, roster: Roster) -> list[_Stream]:
    dealt = defaultdict(list)
    for sample in log.stamps:
        for name in roster.receivers_of(sample):
            dealt[name, TOPICS[type(sample)]].append(sample)
    return [
        _Stream(node, name, topic, [sample.time_ns for sample in own], own)
        for (name, topic), own in dealt.items()
    ]


def _radio_streams(node: Any, log: Log, roster: Roster) -> list[_Stream]:
    dealt = defaultdict(list)
    for sample in log.radio_samples:
        if name := roster.robot_of(sample.radios[0]):
            dealt[name, KIND_OF[type(sample)]].append(sample)
    return [
        _Stream(node, name, kind.name, [sample.time_ns for sample in own], list(map(kind.row, own)))
        for (name, kind), own in dealt.items()
    ]


class _Obedience:
    """The radios under a scheduler. A slot's requests are served at its end, so all contend."""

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


class Playback:
    """Waits for every robot's localizer, plays the log, and ends the node."""

    def __init__(
        self, node: Any, log: Log, parameters: PlaybackParameters, radios: Responder | None = None
    ) -> None:
        """With `radios`, the ranges are those that the robots ask for."""
        self._node = node
        self._speed = parameters.speed if parameters.clock else 1.0
        self._duration_ns = log.duration_ns
        roster = Roster(log.swarm)
        ranges = defaultdict(list)
        for sample in log.ranges:
            ranges[roster.receiver_of(sample.from_id, sample.to_id)].append(sample)
        self._awaited = {name: _range_stream(node, name, ranges[name]) for name in roster.robots}
        files = [(name, kind, own[kind]) for name, own in log.sensors.items() for kind in own]
        files += [(name, "truth", series) for name, series in log.truth.items()]
        self._streams = [
            _Stream(node, name, kind, series.times_ns.tolist(), series.values.tolist())
            for name, kind, series in files
        ]
        self._streams += [*self._awaited.values(), *_stamp_streams(node, log, roster)]
        self._streams += _radio_streams(node, log, roster)
        outlets = {name: own.publisher for name, own in self._awaited.items()}
        self._radios = None if radios is None else _Obedience(node, roster, radios, outlets)
        self._simulated = parameters.clock
        self._played_ns = -_CLOCK_STEP_NS
        self._start_ns = START_NS
        self._give_up_s = time.monotonic() + _PATIENCE_S
        self._begin_s: float | None = None
        self._end_s: float | None = None
        period_ns = _CLOCK_STEP_NS if parameters.clock else _WALL_STEP_NS
        ticks = [f"/{name}/{topics.NEXT_TICK}" for name in roster.robots]
        self._pace = Pace(node, ticks, period_ns / SECOND / self._speed, self._tick)

    def _tick(self) -> None:
        now_s = time.monotonic()
        if self._begin_s is None:
            self._wait_for_localizers(now_s)
        elif self._end_s is not None:
            self._node.finished = now_s > self._end_s
        elif now_s >= self._begin_s:
            self._play(now_s - self._begin_s)
            if self._played_ns > self._duration_ns:
                self._end_s = now_s + LINGER_S
                if self._radios is not None:
                    self._node.get_logger().info(self._radios.account())

    def _wait_for_localizers(self, now_s: float) -> None:
        absent = [
            name
            for name, own in self._awaited.items()
            # A viewer or a bag's recorder subscribes too, but only a localizer has a status.
            if not own.publisher.get_subscription_count()
            or not self._node.count_publishers(f"/{name}/{topics.STATUS}")
        ]
        if absent and now_s < self._give_up_s:
            return
        if absent:
            self._node.get_logger().warning(f"playing without a localizer for {', '.join(absent)}")
        self._begin_s = now_s + CONNECT_S
        if not self._simulated:
            self._start_ns = time.time_ns() + nanoseconds(CONNECT_S)

    def _play(self, elapsed_s: float) -> None:
        # Simulated time moves by one step a tick, so on a busy machine it slows, and never leaps.
        simulated = self._simulated
        self._played_ns = self._played_ns + _CLOCK_STEP_NS if simulated else nanoseconds(elapsed_s)
        for stream in self._streams:
            stream.publish(self._played_ns, self._start_ns)
        if self._radios is not None:
            self._radios.publish(self._played_ns, self._start_ns)
        if simulated:
            self._pace.publish(self._start_ns + self._played_ns)
