"""Record every topic of a run into an MCAP bag, with the definitions of its messages."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rosbags import interfaces, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from rosgraph_msgs.msg import Clock

from nls_ros.logs.bags.definitions import define, find_definition
from nls_ros.ros.nodes.runtime import STEADY
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.samples import SECOND

_CLOCK = "/clock"
_LEFT_OUT = ("/parameter_events",)
_LOOK_S = 0.1  # Between looks for new topics
_DEPTH = 5000
_UNLIMITED = interfaces.QosTime(0, 0)


@contextmanager
def record_bag(node: Any, folder: Path) -> Iterator[None]:
    """Records while `node` spins. The folder must not exist yet."""
    writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
    writer.set_compression(rosbag2.CompressionMode.STORAGE, rosbag2.CompressionFormat.ZSTD)
    with writer:
        look = _Recorder(node, writer).look
        timer = node.create_timer(_LOOK_S, look, clock=STEADY)
        yield
        timer.cancel()


class _Recorder:
    """Files a message under the simulated time at which it came, so a bag plays at true speed."""

    def __init__(self, node: Any, writer: rosbag2.Writer) -> None:
        self._node, self._writer = node, writer
        self._store = get_typestore(Stores.EMPTY)
        self._known = set(_LEFT_OUT)
        self._now_ns: int | None = None
        self._held: list[tuple[interfaces.Connection, bytes]] = []  # Until there is a time

    def look(self) -> None:
        for topic, (type_name, *_) in self._node.get_topic_names_and_types():
            if topic not in self._known and (
                publishers := self._node.get_publishers_info_by_topic(topic)
            ):
                self._known.add(topic)
                try:
                    self._subscribe(topic, type_name, [own.qos_profile for own in publishers])
                except InputError as error:  # Someone else's, in a domain that was chosen
                    self._node.get_logger().warning(f"{topic} is not recorded: {error}")

    def _subscribe(self, topic: str, type_name: str, offers: list[Any]) -> None:
        reliable = all(own.reliability == ReliabilityPolicy.RELIABLE for own in offers)
        latched = all(own.durability == DurabilityPolicy.TRANSIENT_LOCAL for own in offers)
        reliability = "RELIABLE" if reliable else "BEST_EFFORT"
        durability = "TRANSIENT_LOCAL" if latched else "VOLATILE"
        offered = interfaces.Qos(
            interfaces.QosHistory.KEEP_LAST,
            100,
            interfaces.QosReliability[reliability],
            interfaces.QosDurability[durability],
            _UNLIMITED,
            _UNLIMITED,
            interfaces.QosLiveliness.AUTOMATIC,
            _UNLIMITED,
            False,
        )
        define(self._store, type_name, _definition)
        connection = self._writer.add_connection(
            topic, type_name, typestore=self._store, offered_qos_profiles=[offered]
        )
        quality = QoSProfile(
            depth=_DEPTH,
            reliability=ReliabilityPolicy[reliability],
            durability=DurabilityPolicy[durability],
        )
        module, _, name = type_name.replace("/", ".").rpartition(".")
        kind = getattr(import_module(module), name)
        write = partial(self._write, connection)
        self._node.create_subscription(kind, topic, write, quality, raw=True)

    def _write(self, connection: interfaces.Connection, data: bytes) -> None:
        if connection.topic == _CLOCK:
            stamp = deserialize_message(data, Clock).clock
            self._now_ns = stamp.sec * SECOND + stamp.nanosec
        self._held.append((connection, data))
        if self._now_ns is not None:
            for own, held in self._held:
                self._writer.write(own, self._now_ns, held)
            self._held.clear()


def _definition(type_name: str) -> Any:
    """Read a type's installed definition: even standard ones differ between distributions."""
    if (path := find_definition(type_name)) is None:
        raise InputError(f"no sourced workspace has the .msg file of {type_name}")
    return get_types_from_msg(path.read_text("utf-8"), type_name)
