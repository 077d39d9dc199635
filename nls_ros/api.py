"""The public Python API, described in docs/reference/python.md. All other modules are private."""

from nls_ros.agent.agent import Agent
from nls_ros.analysis.metrics import summarize
from nls_ros.logs.folder import read_log
from nls_ros.motion.drifts import Drift, register_drift_model
from nls_ros.offline.replay.channel import Air, Bursts, Channel, Partition
from nls_ros.offline.replay.replay import replay
from nls_ros.offline.replay.smooth import smooth
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.radio.clock import Clock
from nls_ros.sensors.heading import Heading
from nls_ros.sensors.pressure import Pressure
from nls_ros.sensors.timing.models import ClockModel, register_clock_model
from nls_ros.swarm.errors import InputError
from nls_ros.swarm.estimate import Estimate, Neighbour, RangingRequest, Status
from nls_ros.swarm.file import load_swarm
from nls_ros.swarm.radio_samples import Bearing, Tdoa
from nls_ros.swarm.samples import (
    Fix,
    Height,
    ImuBatch,
    InitialPose,
    OdometryBatch,
    PoseBatch,
    Range,
)
from nls_ros.swarm.stamps import Burst, Exchange, GlobalTime, Overheard

__all__ = [
    "Agent",
    "Air",
    "Bearing",
    "Burst",
    "Bursts",
    "Channel",
    "Clock",
    "ClockModel",
    "Drift",
    "Estimate",
    "Exchange",
    "Fix",
    "GlobalTime",
    "Heading",
    "Height",
    "ImuBatch",
    "InitialPose",
    "InputError",
    "Neighbour",
    "OdometryBatch",
    "Overheard",
    "Partition",
    "PoseBatch",
    "Pressure",
    "Range",
    "RangingRequest",
    "Status",
    "Tdoa",
    "load_scenario",
    "load_swarm",
    "read_log",
    "register_clock_model",
    "register_drift_model",
    "replay",
    "simulate",
    "smooth",
    "summarize",
]
