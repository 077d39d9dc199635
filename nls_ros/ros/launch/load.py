"""Measure what a localizer costs, beside an idle node with the same traffic."""

import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import psutil
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped

from nls_ros import msg
from nls_ros.estimators import find_estimator
from nls_ros.estimators.base import message_type
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.ros import topics
from nls_ros.ros.launch.isolation import isolate
from nls_ros.ros.launch.plan import Conditions, Process, plan_scenario
from nls_ros.ros.launch.processes import Processes
from nls_ros.ros.launch.recorder import observer

_WARM_UP_S = 5.0  # Past take-off


class Load(NamedTuple):
    cpu: float  # Share of one core
    idle_cpu: float
    memory_mb: float
    idle_memory_mb: float
    start_s: float  # From the start of the process to its first status
    compilations: int  # Since the process started
    pose_rate: float  # Hz


def measure_load(seconds: float, estimator: str) -> Load:
    """Fly three robots on the wall clock, each with a 200 Hz IMU and 50 ranges a second."""
    isolate()
    duration = seconds + 6 * _WARM_UP_S  # It must outlast a busy machine's start.
    rates = ["rates.imu=200", "rates.ranges=50"]
    settings = [NO_ERRORS, f"estimator={estimator}", "count=3", *rates, f"duration={duration}"]
    with tempfile.TemporaryDirectory(prefix="nls-") as name:
        plan = plan_scenario("formation", Conditions(settings, simulated_time=False), Path(name))
        measured, *peers = plan.localizers
        with observer("bench") as (node, spin), Processes(Path(name)) as processes:

            def listen(kind: Any, topic: str, quality: Any = topics.RELIABLE) -> list[Any]:
                heard: list[Any] = []
                node.create_subscription(kind, topic, heard.append, quality)
                return heard

            def wait_for(heard: list[Any]) -> None:
                while not heard:
                    processes.check()
                    spin(0.02)

            statuses = listen(msg.Status, f"/{measured.namespace}/{topics.STATUS}", topics.LATCHED)
            poses = listen(PoseWithCovarianceStamped, f"/{measured.namespace}/{topics.POSE}")
            idle_poses = listen(PoseWithCovarianceStamped, f"/idle/{topics.POSE}")
            listen(msg.Status, f"/idle/{topics.STATUS}")
            diagnostics = listen(DiagnosticArray, topics.DIAGNOSTICS)

            began_s = time.monotonic()
            watched = [psutil.Process(processes.start(measured).pid)]
            wait_for(statuses)
            start_s = time.monotonic() - began_s
            twin = {"twin": measured.namespace, "peers": [peer.namespace for peer in peers]}
            belief_type = message_type(find_estimator(estimator))
            twin |= {"estimator": estimator, "belief_type": belief_type.__name__}
            watched.append(psutil.Process(processes.start(Process("idle", "idle", twin)).pid))
            for process in (*peers, plan.source):
                processes.start(process)
            while not any(status.following for status in statuses):  # Ranges have begun to come.
                statuses.clear()
                wait_for(statuses)
            wait_for(idle_poses)
            spin(_WARM_UP_S)

            poses.clear()
            before = [sum(process.cpu_times()[:2]) for process in watched]
            spin(seconds)
            processes.check()
            after = [sum(process.cpu_times()[:2]) for process in watched]
            cpu = [(end - begin) / seconds for begin, end in zip(before, after, strict=True)]
            memory = [process.memory_info().rss / 1e6 for process in watched]
    reports = [report for array in diagnostics for report in array.status]
    last = [report for report in reports if report.hardware_id == measured.namespace][-1]
    compilations = next(int(pair.value) for pair in last.values if pair.key == "compilations")
    return Load(cpu[0], cpu[1], memory[0], memory[1], start_s, compilations, len(poses) / seconds)
