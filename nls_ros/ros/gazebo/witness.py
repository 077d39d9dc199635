"""Record a flight's log from its topics. The robots steer, so it cannot be made beforehand."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped

from nls_ros import msg
from nls_ros.logs.log import Log, Series
from nls_ros.ros import topics
from nls_ros.ros.conversions import pose_row, stamp_ns
from nls_ros.ros.epoch import START_NS
from nls_ros.ros.inputs.stamps import STAMP_TYPES, read_stamps
from nls_ros.swarm.samples import Range
from nls_ros.swarm.stamps import Stamped


class Witness:
    """Adds the truth and the radios' samples to a log that has neither."""

    def __init__(self, node: Any, log: Log) -> None:
        self._log = log
        self._truth: dict[str, dict[int, tuple[float, ...]]] = {}
        self._ranges: list[Range] = []
        self._stamps: dict[Stamped, None] = {}  # A burst is given to both its ends.
        for robot in log.swarm.robots:
            self._truth[robot.name] = {}
            heard = [
                (PoseStamped, topics.TRUTH, partial(self._note_truth, robot.name)),
                (msg.Range, topics.RANGE, self._note_range),
                *((kind, topic, self._note_stamps) for topic, kind in STAMP_TYPES.items()),
            ]
            for kind, topic, note in heard:
                node.create_subscription(kind, f"/{robot.name}/{topic}", note, topics.RELIABLE)

    def log(self) -> Log:
        return replace(
            self._log,
            truth={
                name: Series(np.array(list(rows), np.int64), np.array(list(rows.values())))
                for name, rows in self._truth.items()
            },
            ranges=sorted(self._ranges, key=lambda sample: sample.time_ns),
            stamps=sorted(self._stamps, key=lambda sample: sample.time_ns),
        )

    def _note_truth(self, robot: str, message: Any) -> None:
        self._truth[robot][stamp_ns(message) - START_NS] = pose_row(message.pose)

    def _note_range(self, message: Any) -> None:
        time_ns = stamp_ns(message) - START_NS
        self._ranges.append(Range(time_ns, message.from_id, message.to_id, message.range))

    def _note_stamps(self, message: Any) -> None:
        self._stamps[read_stamps(stamp_ns(message) - START_NS, message)] = None
