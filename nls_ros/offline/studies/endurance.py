"""The study of a long flight: `nls replay` of an hour, beside that of six minutes."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from nls_ros.logs.folder import write_log
from nls_ros.maths.arrays import Floats
from nls_ros.offline.simulation.errors import NO_ERRORS
from nls_ros.offline.simulation.scenario import load_scenario
from nls_ros.offline.simulation.simulator import simulate
from nls_ros.offline.simulation.workers import Workers
from nls_ros.offline.studies.study import Study, Table
from nls_ros.swarm.errors import ProcessFailed

_HOUR_S = 3600.0
_TIMES = 10
_SYMMETRIC = [[0, 1, 2], [1, 3, 4], [2, 4, 5]]
# getrusage would count what the parent held when it forked.
_MEASURED = """
import atexit, pathlib, time
from nls_ros.cli.main import main
peak = lambda: pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
atexit.register(lambda: print(time.process_time(), peak()))
main()
"""


def study(seed: int, workers: Workers) -> Study:
    short, long = workers.map(measure, [(_HOUR_S / _TIMES, seed), (_HOUR_S, seed)])
    ratios = {key: f"{long[key] / short[key]:.2f}" if short[key] else "" for key in short}
    rows = [[key, f"{short[key]:.4g}", f"{long[key]:.4g}", ratios[key]] for key in short]
    table = Table("nls replay of formation, with no report", ["", "short", "long", "ratio"], rows)
    return Study([table], {"short": short, "long": long})


def measure(seconds: float, seed: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as scratch:
        log, out = Path(scratch, "log"), Path(scratch, "out")
        scenario = load_scenario("formation", [NO_ERRORS, f"duration={seconds}"])
        write_log(simulate(scenario, seed), log)
        arguments = ["replay", str(log), "--out", str(out), "--no-report"]
        done = subprocess.run([sys.executable, "-c", _MEASURED, *arguments], capture_output=True)
        if done.returncode:
            raise ProcessFailed(f"nls replay failed\n{done.stderr.decode(errors='replace')}")
        cpu_s, peak_kib = map(float, done.stdout.split()[-2:])
        summary = json.loads((out / "summary.json").read_text())
        variances = np.concatenate([_least_variances(out / f"{n}.csv") for n in summary["robots"]])
    return {
        "duration, s": seconds,
        "CPU, s": cpu_s,
        "the process's peak, MB": peak_kib * 1024 / 1e6,
        "an agent at the end, MB": summary["memory_per_robot"] / 1e6,
        "covariances": len(variances),
        "those not positive definite": int(np.count_nonzero(~(variances > 0.0))),
        "resets": sum(robot["resets"] for robot in summary["robots"].values()),
        "RMSE, m": summary["rmse"],
        "NEES": summary["nees"],
    }


def _least_variances(path: Path) -> Floats:
    """The least eigenvalue of each covariance in an output file; NaN if it is not finite."""
    lines = [line for line in path.read_text().splitlines()[1:] if ",,starting" not in line]
    upper = np.loadtxt(lines, delimiter=",", usecols=range(8, 14), ndmin=2)
    finite = np.isfinite(upper).all(axis=1)
    return np.where(finite, np.linalg.eigvalsh(np.nan_to_num(upper)[:, _SYMMETRIC])[:, 0], np.nan)
