"""Run a plan, and record what its robots publish."""

import math
import shutil
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import rclpy
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.signals import SignalHandlerOptions

from nls_ros import msg
from nls_ros.logs.learnt import LearntCurves
from nls_ros.logs.log import Log
from nls_ros.logs.run import Run, Track, note_clocks
from nls_ros.radio.clock import Clock
from nls_ros.ros import topics
from nls_ros.ros.conversions import pose_row, stamp_ns
from nls_ros.ros.epoch import START_NS
from nls_ros.ros.gazebo.witness import Witness
from nls_ros.ros.launch.plan import Plan, Process, plan_markers
from nls_ros.ros.launch.processes import Processes
from nls_ros.ros.nodes.pace import BAG_RECORDER
from nls_ros.ros.nodes.runtime import make_executor, spin_for
from nls_ros.swarm.estimate import Source
from nls_ros.swarm.samples import SECOND

_EMPTY_ROW_PERIOD_NS = SECOND // 10


class Watching(NamedTuple):
    """What `nls swarm` runs beside a swarm for those who watch it."""

    viewer: Sequence[str] = ()  # Its command
    bag: Path | None = None


@contextmanager
def observer(name: str) -> Iterator[tuple[Any, Callable[[float], None]]]:
    """Yields a node in this process, and a function that spins it for so many seconds."""
    context = rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node(name, context=context)
    executor = make_executor(context)
    executor.add_node(node)
    try:
        yield node, partial(spin_for, executor)
    finally:
        executor.shutdown()
        node.destroy_node()
        context.try_shutdown()


def run_plan(
    plan: Plan, scratch: Path, progress: Callable[[float], None], watching: Watching
) -> tuple[Run, Log]:
    """Return the run, and the log to score it by, which a flight in Gazebo makes as it goes."""
    with (
        observer(BAG_RECORDER if watching.bag else "recorder") as (node, spin),
        Processes(scratch) as processes,
        _watch(watching, plan, node, processes),
    ):
        recordings = {robot.name: _Recording(node, robot.name) for robot in plan.log.swarm.robots}
        witness = None if plan.flown_ns is None else Witness(node, plan.log)
        for process in (*plan.localizers, *plan.others):
            processes.start(process)
        source = processes.start(plan.source)
        while source.returncode is None:
            spin(0.2)
            processes.check(may_finish=plan.source.label)
            played_ns = max(recording.latest_ns for recording in recordings.values())
            progress(played_ns / max(plan.duration_ns, 1))
    tracks = {name: own.track(plan.duration_ns) for name, own in recordings.items()}
    run = Run(tracks, sum(own.status.cpu_s for own in recordings.values()))
    return run, plan.log if witness is None else witness.log()


@contextmanager
def _watch(watching: Watching, plan: Plan, node: Any, processes: Processes) -> Iterator[None]:
    with ExitStack() as stack:
        if watching.bag is not None:
            from nls_ros.ros.launch.bag import record_bag  # rosbags is slow to import.

            stack.enter_context(record_bag(node, watching.bag))
            shutil.copy(plan.swarm_file, watching.bag / "swarm.yaml")
        if watching.viewer or watching.bag is not None:
            processes.start(plan_markers(plan.swarm_file, walls=plan.walls))
        if watching.viewer:
            processes.start(Process("rviz2", "", {}, command=watching.viewer, optional=True))
        yield


def read_sources(status: Any) -> dict[str, Source]:
    return {
        s.name: Source(s.received, s.rejected, s.fused, s.outliers, s.innovation, s.nis)
        for s in status.sources
    }


class _Recording:
    """One robot's `nls/pose`, `nls/bound`, `nls/status` and `nls/clock`, on the log's times."""

    def __init__(self, node: Any, robot: str) -> None:
        self._rows: list[tuple[float, ...]] = []
        self._times_ns: list[int] = []
        self._bounds = {-START_NS: math.nan}  # By time
        self._clocks: dict[tuple[str, int], Clock] = {}
        self.status = msg.Status(state=msg.Status.STARTING, reason="it published no status")
        self._changes_ns, self._states = [-START_NS], [self.status.state]
        self._learnt = LearntCurves()
        pose_topic, status_topic = f"/{robot}/{topics.POSE}", f"/{robot}/{topics.STATUS}"
        node.create_subscription(PoseWithCovarianceStamped, pose_topic, self._note, topics.RELIABLE)
        node.create_subscription(msg.Status, status_topic, self._note_status, topics.LATCHED)
        bound_topic = f"/{robot}/{topics.BOUND}"
        node.create_subscription(msg.Bound, bound_topic, self._note_bound, topics.RELIABLE)
        clock_topic = f"/{robot}/{topics.CLOCK}"
        node.create_subscription(msg.Clock, clock_topic, self._note_clock, topics.RELIABLE)

    @property
    def latest_ns(self) -> int:
        return max([0, self._changes_ns[-1], *self._times_ns[-1:]])

    def _note(self, message: Any) -> None:
        pose, time_ns = message.pose.pose, stamp_ns(message) - START_NS
        if not self._times_ns or time_ns > self._times_ns[-1]:
            self._times_ns.append(time_ns)
            self._rows.append((*pose_row(pose), *message.pose.covariance))

    def _note_bound(self, message: Any) -> None:
        self._bounds[stamp_ns(message) - START_NS] = message.bound

    def _note_status(self, message: Any) -> None:
        self._note_bound(message)  # For the first poses, should `nls/bound` connect later
        self.status, time_ns = message, stamp_ns(message) - START_NS
        self._changes_ns.append(time_ns)
        self._states.append(message.state)
        if time_ns >= 0 and self._learnt.is_due(time_ns):
            self._note_learnt()

    def _note_learnt(self) -> None:
        self._learnt.add(self._changes_ns[-1], {own.name: own.value for own in self.status.learnt})

    def _note_clock(self, message: Any) -> None:
        clock = Clock.from_message(message)
        note_clocks(self._clocks, [replace(clock, time_ns=clock.time_ns - START_NS)])

    def track(self, duration_ns: int) -> Track:
        first_ns = self._times_ns[0] if self._times_ns else duration_ns + 1
        empty = range(0, first_ns, _EMPTY_ROW_PERIOD_NS)
        times_ns = [*empty, *self._times_ns]
        rows = np.vstack([np.full((len(empty), 43), np.nan), np.reshape(self._rows, (-1, 43))])
        known_ns, bounds = map(np.array, zip(*sorted(self._bounds.items()), strict=True))
        bounds = bounds[known_ns.searchsorted(times_ns, "right") - 1]
        last = self.status
        self._note_learnt()
        return Track(
            np.array(times_ns, np.int64),
            rows[:, :7],
            rows[:, 7:].reshape(-1, 6, 6)[:, :3, :3],
            [self._states[bisect_right(self._changes_ns, time_ns) - 1] for time_ns in times_ns],
            last.bytes_sent,
            last.resets,
            {count.name: count.count for count in last.dropped},
            last.reason,
            last.warning,
            clocks=list(self._clocks.values()),
            sources=read_sources(last),
            learnt=self._learnt.series(),
            yaw_sigmas=rows[:, -1] ** 0.5,
            bounds=np.where(np.isnan(rows[:, 0]), np.nan, bounds),
        )
