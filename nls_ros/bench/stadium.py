"""A whole run of `stadium_512`, beside its filter steps done with FilterPy."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter, predict

from nls_ros.bench.spbp import Problem as Update
from nls_ros.maths.arrays import Floats
from nls_ros.maths.rotations import (
    compose,
    from_rotation_vector,
    quaternion_at,
    rotate,
    to_matrix,
    to_rotation_vector,
)
from nls_ros.motion.inputs import Inputs
from nls_ros.motion.models import motion_model
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import await_requests
from nls_ros.state.layout import ORIENTATION
from nls_ros.state.stack import Stack
from nls_ros.swarm.errors import ProcessFailed
from nls_ros.swarm.roster import Roster
from nls_ros.swarm.samples import SECOND, InitialPose

_SCENARIO = "stadium_512"
_STATES = 15
_SAMPLE_S = 1.0


class Whole(NamedTuple):
    simulated_s: float
    command_s: float  # Of CPU, for `nls simulate` with its imports, its files and its report
    memory_mb: float  # That command's peak
    run_s: float  # Of that, the agents, their messages and the radios
    filterpy_s: float  # With its UKF throughout, as the paper's SPBP is
    linearized_s: float  # With its predictions linearized, as ours are
    difference: float  # m, between the two positions after a turn's IMU steps

    @property
    def speed_up(self) -> float:
        return self.filterpy_s / self.run_s


class Prediction:
    """A robot's IMU steps between two turns. FilterPy's go by sigma points, as in the paper."""

    def __init__(self, steps: int = 32) -> None:
        scenario = load_scenario(_SCENARIO, ["count=1", "duration=3"])
        robot = scenario.swarm.robots[0]
        times_ns, self._readings = await_requests(scenario, 0)[0].sensors[robot.name]["imu"]
        self._inputs, self._end_ns = Inputs(6, stepwise=True), int(times_ns[steps])
        self._inputs.add(times_ns, self._readings)
        self._model, self._stack = motion_model(Roster(scenario.swarm), robot), Stack.empty()
        prior = self._model.prior(InitialPose(0, (0.0, 0.0, 0.0), 0.01 * np.eye(3), 0.0, 0.01))
        self._stack.add(robot.name, prior, self._model.states)
        self.steps, dt = steps, self._end_ns / SECOND / steps
        self._dt = dt
        points = MerweScaledSigmaPoints(_STATES, alpha=1.0, beta=1.0, kappa=3.0 - _STATES)
        self._filter = UnscentedKalmanFilter(_STATES, 1, dt, None, _strapdown, points)
        densities = np.repeat([0.0, robot.imu.accel_noise, robot.imu.gyro_noise, 0.0, 0.0], 3)
        self._filter.Q = np.diag(densities**2 * dt)

    def ours(self) -> Floats:
        stack = self._stack.copy()
        self._model.predict(stack, 0, self._inputs, self._end_ns)
        return stack.rows[0, :3]

    def theirs(self) -> Floats:
        ukf = self._filter
        ukf.x, ukf.P = self._stack.rows[0, :_STATES].copy(), self._stack.covariance.copy()
        ukf.x[6:9] = to_rotation_vector(quaternion_at(self._stack.rows[0], ORIENTATION))
        for reading in self._readings[1 : self.steps + 1]:
            ukf.predict(reading=reading)
        return np.asarray(ukf.x[:3])

    def theirs_linearized(self) -> Floats:
        state, dt = self._stack.rows[0, :_STATES].copy(), self._dt
        covariance = self._stack.covariance
        jacobian = np.eye(_STATES)
        jacobian[:3, 3:6] = dt * np.eye(3)
        for reading in self._readings[1 : self.steps + 1]:
            turn = dt * np.array(to_matrix(from_rotation_vector(tuple(state[6:9].tolist()))))
            x, y, z = (turn @ reading[:3]).tolist()
            jacobian[3:6, 6:9] = (0.0, z, -y), (-z, 0.0, x), (y, -x, 0.0)
            jacobian[3:6, 9:12] = jacobian[6:9, 12:] = -turn
            jacobian[:3, 6:12] = 0.5 * dt * jacobian[3:6, 6:12]
            covariance = predict(state, covariance, jacobian, self._filter.Q)[1]
            state = _strapdown(state, dt, reading)
        return state[:3]


def _strapdown(state: Floats, dt: float, reading: Floats) -> Floats:
    """The IMU model's step without gravity, on a state whose attitude is a rotation vector."""
    ax, ay, az, gx, gy, gz = (reading - state[9:]).tolist()
    half_turn = from_rotation_vector((0.5 * dt * gx, 0.5 * dt * gy, 0.5 * dt * gz))
    midway = compose(from_rotation_vector(tuple(state[6:9].tolist())), half_turn)
    change, moved = dt * np.array(rotate(midway, (ax, ay, az))), state.copy()
    moved[:3] += dt * (state[3:6] + 0.5 * change)
    moved[3:6] += change
    moved[6:9] = to_rotation_vector(compose(midway, half_turn))
    return moved


def compare_stadium(*overrides: str) -> Whole:
    """Time `nls simulate`, and estimate FilterPy's time from samples before and after it."""
    prediction, update = Prediction(), Update()
    steps = (prediction.theirs, prediction.theirs_linearized, update.theirs)
    before = list(map(_cpu_s, steps))
    with tempfile.TemporaryDirectory(prefix="nls-") as folder:
        command_s, memory_mb = _simulate(folder, overrides)
        summary = json.loads((Path(folder) / "summary.json").read_text())
    *predict_s, update_s = np.mean([before, list(map(_cpu_s, steps))], axis=0).tolist()
    rate = load_scenario(_SCENARIO, overrides).world.rates.imu
    readings = len(summary["robots"]) * summary["duration_s"] * rate
    theirs_s, linearized_s = (
        readings * s / prediction.steps + summary["turns"] * update_s for s in predict_s
    )
    apart = float(np.abs(prediction.ours() - prediction.theirs()).max())
    return Whole(
        summary["duration_s"], command_s, memory_mb, summary["cpu_s"], theirs_s, linearized_s, apart
    )


def _simulate(folder: str, overrides: tuple[str, ...]) -> tuple[float, float]:
    """Its CPU time and peak memory. The peak that `wait4` gives would include this process's."""
    status = Path(folder) / "status"
    program = (
        "import atexit, shutil; from nls_ros.cli.main import main;"
        f" atexit.register(shutil.copyfile, '/proc/self/status', {str(status)!r}); main()"
    )
    command = [sys.executable, "-c", program, "simulate", _SCENARIO, "--out", folder]
    command += [f"--set={override}" for override in overrides]
    one_core = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryFile() as output:
        child = subprocess.Popen(command, env=one_core, stdout=output, stderr=output)
        _, child.returncode, usage = os.wait4(child.pid, 0)
        if child.returncode:
            output.seek(0)
            raise ProcessFailed(f"nls simulate {_SCENARIO} failed: {output.read().decode()}")
    peak_kb = int(status.read_text().partition("VmHWM:")[2].split()[0])
    return usage.ru_utime + usage.ru_stime, peak_kb / 1024


def _cpu_s(function: Callable[[], object]) -> float:
    began_s, calls = time.process_time(), 0
    while (spent_s := time.process_time() - began_s) < _SAMPLE_S:
        function()
        calls += 1
    return spent_s / calls
