"""The `adapter` node: one robot's drivers, turned into the topics that its localizer takes."""

import time
from collections import Counter
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from rclpy.serialization import deserialize_message

from nls_ros.logs.mapping.drivers import INPUTS, Hookup, load_drivers, outputs
from nls_ros.logs.mapping.live import Tap, Translator
from nls_ros.logs.mapping.mapper import Mapper, Reading
from nls_ros.ros.conversions import set_time
from nls_ros.ros.hardware.report import Report
from nls_ros.ros.hardware.shell import Shell
from nls_ros.ros.hardware.types import is_installed, load_type
from nls_ros.ros.inputs.messages import MESSAGES
from nls_ros.ros.nodes.runtime import STEADY, ConfiguredNode, run_node
from nls_ros.ros.topics import BEST_EFFORT, RELIABLE
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.limits import MAX_DRIVER_TOPICS, MAX_MESSAGE_BYTES
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND
from nls_ros.swarm.schema import Section

_POLL_S = 0.01
_SILENCE_S = 2.0
_LATEST_NS = 2**31 * SECOND  # A header holds no later stamp.


class _Parameters(Section, frozen=True):
    swarm_file: str
    robot: str = ""  # By default the last part of the namespace


class _Outputs:
    """Keeps one message of each kind and refills it, since making them costs more than sending."""

    def __init__(self, node: Any, topics: dict[str, str]) -> None:
        self._messages = {kind: MESSAGES[kind][0]() for kind in topics}
        self._publishers = {
            kind: node.create_publisher(MESSAGES[kind][0], topic, RELIABLE)
            for kind, topic in topics.items()
        }
        self.sent = dict.fromkeys(topics, 0)
        self.types = {own.topic_name: MESSAGES[kind][0] for kind, own in self._publishers.items()}

    def publish(self, reading: Reading) -> None:
        message, stamp_ns = self._messages[reading.kind], reading.stamp_ns or 0
        set_time(message.header.stamp, stamp_ns if 0 < stamp_ns < _LATEST_NS else 0)
        MESSAGES[reading.kind][1](message, (*reading.radios, *reading.values))
        message.header.frame_id = reading.frame
        if reading.covariance is not None:
            message.pose.covariance.reshape(6, 6)[:3, :3] = reading.covariance
        if reading.kind == "odometry":
            message.header.frame_id, message.child_frame_id = "", reading.frame
            message.pose.pose.orientation.w = 0.0  # So that nothing takes it for a pose
        self._publishers[reading.kind].publish(message)
        self.sent[reading.kind] += 1


class Adapter(ConfiguredNode):
    def __init__(self) -> None:
        super().__init__("adapter")
        parameters = self.read_parameters(_Parameters)
        roster = Roster(load_swarm(parameters.swarm_file))
        name = roster.robot(parameters.robot or self.get_namespace().rpartition("/")[2]).name
        self._hookups = load_drivers(Path(parameters.swarm_file), roster.swarm, [name])
        if not self._hookups:
            raise InputError(f"{parameters.swarm_file}: {name} has no drivers to adapt")
        self._translator = Translator(roster, name)
        self._outputs = _Outputs(self, outputs(self._hookups))
        self._report = Report(self, name, "adapter")
        self._seen: set[tuple[str, str]] = set()  # Topics and types that a driver has claimed
        self._topics: dict[str, Hookup] = {}
        self._refused: dict[Hookup, str] = {}
        self._heard_s: dict[Hookup, float] = {}
        self._received, self._dropped = Counter[str](), Counter[str]()
        self._counted_s = time.monotonic()
        self._shells = {
            own: (Shell(own.keys.port, own.keys.baud), _port_taps(own))
            for own in self._hookups
            if own.keys.port
        }
        for hookup in self._hookups:
            _check_installed(hookup)
        if self._shells:
            self.create_timer(_POLL_S, self._poll, clock=STEADY)
        # Some drivers make their topic only with their first frame, so the search never ends.
        self.create_timer(0.5, self._discover, clock=STEADY)
        self.create_timer(1.0, self._diagnose, clock=STEADY)
        self.get_logger().info("reading " + ", ".join(own.label for own in self._hookups))

    def _discover(self) -> None:
        for topic, type_names in sorted(self.get_topic_names_and_types()):
            for type_name in type_names:
                if topic not in self._topics and (topic, type_name) not in self._seen:
                    self._consider(topic, type_name)

    def _consider(self, topic: str, type_name: str) -> None:
        """Subscribe to a topic for the first driver that can read it."""
        for hookup in self._hookups:
            # Only those whose readings a localizer takes: ground truth must reach no estimator.
            mappers = [m for m in hookup.mappers(topic, type_name) if m.source.keys.kind in INPUTS]
            if not mappers:
                continue
            if len(self._seen) >= MAX_DRIVER_TOPICS:
                self._refused[hookup] = f"over {MAX_DRIVER_TOPICS} topics fit; name fewer"
                return
            self._seen.add((topic, type_name))
            try:
                self._subscribe(topic, load_type(type_name), hookup, mappers)
            except InputError as error:
                self._refused[hookup] = f"{topic}: {error}"
            return

    def _subscribe(self, topic: str, kind: Any, hookup: Hookup, mappers: list[Mapper]) -> None:
        if (own_type := self._outputs.types.get(topic)) is kind:
            return
        if own_type is not None:
            raise InputError("the localizer has a topic of that name; give it as the 'topic'")
        taps = [Tap(topic, hookup, mapper) for mapper in mappers]
        take = partial(self._take, kind, taps)
        # Raw, because a malformed message would raise out of the executor and stop the node.
        self.create_subscription(kind, topic, take, BEST_EFFORT, raw=True)
        self._topics[topic] = hookup

    def _take(self, kind: Any, taps: list[Tap], raw: bytes) -> None:
        if len(raw) > MAX_MESSAGE_BYTES:
            self._translator.drop(f"a message on {taps[0].name} is too large")
            return
        try:
            message = deserialize_message(raw, kind)
        except (RuntimeError, UnicodeDecodeError, MemoryError):
            self._translator.drop(f"a message on {taps[0].name} could not be decoded")
            return
        self._adapt(taps, message)

    def _poll(self) -> None:
        for shell, taps in self._shells.values():
            for line in shell.poll(time.monotonic()):
                self._adapt(taps, SimpleNamespace(data=line))

    def _adapt(self, taps: list[Tap], message: object) -> None:
        now_ns = self.get_clock().now().nanoseconds
        self._received[taps[0].name] += 1
        self._heard_s[taps[0].hookup] = time.monotonic()
        for tap in taps:
            for reading in self._translator.translate(tap, message, now_ns):
                self._outputs.publish(reading)

    def _diagnose(self) -> None:
        now_s, dropped = time.monotonic(), self._translator.dropped
        seconds, self._counted_s = now_s - self._counted_s, now_s
        problems = [
            f"{hookup.label}: {problem}"
            for hookup in self._hookups
            if (problem := self._problem(hookup, now_s))
        ]
        problems += list(dropped - self._dropped)[:3]
        values = {
            f"{name} rate, Hz": f"{self._received[name] / seconds:.1f}"
            for name in (*self._topics, *(own.keys.port for own in self._shells))
        }
        for hookup, (shell, _) in self._shells.items():
            values[f"{hookup.keys.port} lines without a range"] = str(shell.other_lines)
        values |= {f"{kind} sent": str(count) for kind, count in self._outputs.sent.items()}
        values |= {f"dropped: {cause}": str(count) for cause, count in dropped.items()}
        self._received, self._dropped = Counter(), dropped.copy()
        self._report.publish(problems, values)

    def _problem(self, hookup: Hookup, now_s: float) -> str:
        if hookup in self._shells:
            return self._shells[hookup][0].problem
        if hookup in self._refused:
            return self._refused[hookup]
        if now_s - self._heard_s.get(hookup, float("-inf")) < _SILENCE_S:
            return ""
        if topics := [topic for topic, own in self._topics.items() if own is hookup]:
            return f"nothing comes on {topics[0]}"
        names = dict.fromkeys(name for source in hookup.sources for _, name in source.types)
        return f"no topic there has the type {' or '.join(names)}; start the driver, or set 'topic'"


def _port_taps(hookup: Hookup) -> list[Tap]:
    return [Tap(hookup.keys.port, hookup, Mapper(source, {})) for source in hookup.sources]


def _check_installed(hookup: Hookup) -> None:
    packages = sorted({package for source in hookup.sources for package, _ in source.types})
    if not hookup.keys.port and "*" not in packages and not any(map(is_installed, packages)):
        remedy = "source its workspace, or set 'package' if yours has another name"
        raise InputError(f"{hookup.label}: {' or '.join(packages)} is not installed; {remedy}")


if __name__ == "__main__":
    run_node(Adapter)
